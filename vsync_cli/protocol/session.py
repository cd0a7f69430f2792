"""What either end of a run works with, once the handshake has settled it."""

import os
from typing import Literal

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.options import Options
from vsync_cli.protocol.conversations import Conversations
from vsync_cli.protocol.messages.notes import Journal
from vsync_cli.protocol.wire import Wire
from vsync_cli.tree.filters.filter import Filter
from vsync_cli.tree.path_access import PathAccess
from vsync_cli.tree.scan.scanner import ScanOptions
from vsync_cli.tree.walk import Root


class Session(NamedTuple):
    wire: Wire
    conversations: Conversations
    options: Options
    journal: Journal
    access: PathAccess
    receiver_name: bytes = b""  # under --remember, by which the sender knows the destination

    @property
    def is_super(self) -> bool:
        """Whether this end tries what only root can do, or fakes it."""
        options = self.options
        return (options.fake_super or os.geteuid() == 0) if options.super is None else options.super

    def filter_for(self, root: Root, side: Literal["sender", "receiver"] = "sender") -> Filter:
        return Filter(
            self.options.filters,
            side=side,
            gitignore=self.options.gitignore,
            delete_excluded=self.options.delete_excluded,
            keeps_xattrs=bool(self.options.xattrs),
            root=self.access.absolute(root),
            access=self.access,
        )

    def scan_options(self) -> ScanOptions:
        options = self.options
        if_missing: Literal["ignore", "fail"] = "ignore" if options.ignore_missing_args else "fail"
        return ScanOptions(
            self.filter_for,
            recursive=options.recursive,
            dirs=options.dirs,
            copy_links=options.copy_links,
            copy_dirlinks=options.copy_dirlinks,
            copy_unsafe_links=options.copy_unsafe_links,
            missing_args="list" if options.delete_missing_args else if_missing,
            hard_links=options.hard_links,
            one_file_system=options.one_file_system,
            omit_mount_points=options.one_file_system and options.omit_mount_points,
            topics=options.info,
            sqlite=options.sqlite,
            through_links=not self.access.is_confined,
        )
