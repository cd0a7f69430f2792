"""The cache: setup's downloads, and marks of the hints that are given only once."""

import os
from pathlib import Path

from blake3 import blake3


def entry_for(name: str, key: object) -> Path:
    """Return the path of an entry, which need not exist. `key` is all that it depends on."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(base, "vsync", f"{name}-{blake3(repr(key).encode()).hexdigest(6)}").absolute()
