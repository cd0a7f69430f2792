"""--retry: what the earlier tries of one sync have done at the destination."""

from vsync_cli.options import Options
from vsync_cli.report import DELETING, Item


class History:
    """The receiver keeps it: in memory at the near end, and in a file at the far end."""

    def __init__(self) -> None:
        self.deleted = 0
        self.is_complete = True  # no try has gone unrecorded
        self.backups: dict[bytes, bytes] = {}  # where each entry's first version is kept

    def add_item(self, item: Item) -> None:
        self.deleted += item.code == DELETING

    def add_backup(self, path: bytes, backup: bytes) -> None:
        self.backups[path] = backup

    def limited(self, options: Options) -> Options:
        """Return the options with what is left of --max-delete, or none if that is unknown."""
        if options.max_delete is None:
            return options
        left = max(options.max_delete - self.deleted, 0) if self.is_complete else 0
        return options.replace(max_delete=left)
