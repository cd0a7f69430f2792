"""Where vsync keeps what it can do without: downloads, copies, and what it has said once."""

import os
from pathlib import Path

from blake3 import blake3


def cache_folder() -> Path:
    """Return vsync's folder in the user's cache. It need not exist."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(base, "vsync").absolute()


def entry_for(name: str, key: object) -> Path:
    """`key` is all that the entry depends on. Neither it nor its folder need exist."""
    return cache_folder() / f"{name}-{blake3(repr(key).encode()).hexdigest(6)}"
