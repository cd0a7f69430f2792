"""What every stage of the receiving end works with, once the listing has come."""

import os
from typing import Self

from vsync_cli.protocol.file_selection import Selections
from vsync_cli.protocol.session import Session
from vsync_cli.receiving.basis_surveys import BasisSurveys
from vsync_cli.receiving.destination import Destination
from vsync_cli.receiving.destination_scan import Listings
from vsync_cli.receiving.disposal import Disposal
from vsync_cli.receiving.name_collisions import NameCollisions
from vsync_cli.receiving.steps import Step
from vsync_cli.receiving.wanted_attributes import WantedAttributes
from vsync_cli.tree.disk_operations import Changes
from vsync_cli.tree.fresh_attributes import Renewer
from vsync_cli.tree.run_locks import Locks
from vsync_cli.tree.timestamps import Timestamps
from vsync_cli.tree.walk import Walker


class Context:
    def __init__(self, session: Session, listings: Listings, destination: Destination) -> None:
        options, root = session.options, destination.root
        self.session, self.options, self.journal = session, options, session.journal
        self.destination, self.root = destination, root
        self.listing, self.own = listings.source.listing, listings.own
        self.selections = Selections(self.listing)
        self.walker = Walker()
        self.surveys = BasisSurveys(session.conversations, self.walker)
        self.locks = Locks(root, self.walker)
        self.changes = Changes(root, self.walker, durable=options.fsync)
        timestamps = Timestamps(self.changes, self.own.times, may_write=not options.dry_run)
        self.wanted = WantedAttributes(session, listings.source, timestamps, self.walker)
        self.collisions = NameCollisions(self.listing, self.changes, session.journal)
        self._renewer = Renewer(self.changes)
        self.disposal = Disposal(self.changes)
        if options.backup and root.descriptor is not None:
            from vsync_cli.receiving.backups import Backups

            self.disposal = Backups(session, self.changes, self.locks, self.listing, self.wanted)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self.walker, self.locks, self.changes:
            pass  # each is let go of, from the last to the first, even if one fails

    @property
    def own_is_destination(self) -> bool:
        """Whether the receiver's own listing is of the destination, and not of a snapshot."""
        return self.destination.scanned is self.destination.root

    def renew(self, step: Step, descriptor: int, status: os.stat_result) -> None:
        """Gives an old file all that a fresh write of this step would have, or raises."""
        mode = self.wanted.creation_mode(step.index, step.old_mode)
        attributes = self.wanted.fresh_attributes(step.index, step.old_mode)
        self._renewer.renew(descriptor, status, step.location, mode, attributes)
