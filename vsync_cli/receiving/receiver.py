"""The receiving end: gets the listing, and has the destination brought up to it."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from vsync_cli.protocol.session import Session
from vsync_cli.receiving.destination import look_at, prepare, with_side_folders
from vsync_cli.receiving.destination_scan import scanning
from vsync_cli.report import Progress
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.scan.source_arguments import SourceArgument

if TYPE_CHECKING:
    from vsync_cli.receiving.destination_watch import DestinationWatch


def receive(
    session: Session,
    path: bytes,
    source_args: list[SourceArgument],
    *,
    vet: Callable[[Listing], None] | None = None,
    spared: Sequence[bytes] = (),
    is_pull: bool = False,
    watch: "DestinationWatch | None" = None,
) -> None:
    """Make `path` match the sender's listing, which `vet` may refuse.

    `spared` are paths below `path` that are never deleted.
    """
    journal, options = session.journal, session.options
    journal.progress(Progress("listing"))
    destination = look_at(session, path)
    focus = watch.focus if watch else None
    with scanning(session, destination.scanned, source_args, focus) as receive_listings:
        from vsync_cli.receiving.stages import update  # loaded while the scan waits for the disk

        listed, own = receive_listings()
    listing = journal.listing = listed.listing
    journal.accounts = listed.users, listed.groups
    if vet:
        vet(listing)
    if watch:
        session = watch.review(session, listing)
    if len(listing) == 1 and listing.is_bare and not listing.missing:
        if path.endswith(b"/") and not (is_pull or listed.is_partial):
            prepare(session, destination, listing)  # as rsync does, though nothing is to be sent
        return
    destination = prepare(session, destination._replace(own=own), listing)
    if options.keep_dirlinks or not options.implied_dirs:
        from vsync_cli.receiving.folder_symlinks import follow_folder_symlinks

        spared = [*spared, *follow_folder_symlinks(session, destination, listing, source_args)]
    update(session, listed, with_side_folders(session, destination, spared), watch)
