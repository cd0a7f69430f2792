"""What every stage of the receiving end works with, once the listing has come."""

from typing import NamedTuple

from vsync_cli.transfer.listings import Received
from vsync_cli.transfer.receiving.destination import Destination
from vsync_cli.transfer.receiving.keeping import Keeping
from vsync_cli.transfer.selection import Selections
from vsync_cli.transfer.session import Session
from vsync_cli.tree.changes import Changes
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.walk import Walker


class Site(NamedTuple):
    session: Session
    received: Received
    destination: Destination
    keeping: Keeping
    selections: Selections
    changes: Changes

    @property
    def listing(self) -> Listing:
        return self.received.listing

    @property
    def walker(self) -> Walker:
        return self.changes.walker

    @property
    def own_is_destination(self) -> bool:
        """Whether the receiver's own listing is of the destination, and not of a snapshot."""
        return self.destination.scanned is self.destination.root
