"""Where vsync keeps what it can do without: the downloads of setup, and what it has said once."""

import os
from pathlib import Path

from blake3 import blake3


def entry_for(name: str, key: object) -> Path:
    """`key` is all that the entry depends on. Neither it nor its folder need exist."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(base, "vsync", f"{name}-{blake3(repr(key).encode()).hexdigest(6)}").absolute()
