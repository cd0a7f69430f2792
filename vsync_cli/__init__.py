"""Sync files over ssh like rsync, in far fewer bytes.

The names in `__all__` are the public API, and everything else is internal. They load on first
use, because both ends of every run import this package and wait for it.
"""

from typing import TYPE_CHECKING

from vsync_cli.errors import LinkError, UsageError, VsyncError

if TYPE_CHECKING:
    from vsync_cli.api import (
        Difference,
        IncompleteError,
        Item,
        Options,
        Progress,
        Report,
        Update,
        sync,
        watch,
    )
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        import vsync_cli.api

        return getattr(vsync_cli.api, name)


__version__ = "0.3.0"
__all__ = [
    "Difference",
    "IncompleteError",
    "Item",
    "LinkError",
    "Options",
    "Progress",
    "Report",
    "Update",
    "UsageError",
    "VsyncError",
    "sync",
    "watch",
]
