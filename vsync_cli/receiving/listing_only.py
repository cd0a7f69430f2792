"""--list-only: a receiver that takes the listing, shows each entry, and has no destination."""

import os

from vsync_cli.protocol.abilities import Feature
from vsync_cli.protocol.messages.folder_sizes import ask_folder_sizes
from vsync_cli.protocol.session import Session
from vsync_cli.receiving.destination_scan import scanning
from vsync_cli.tree.walk import Root

_NO_CHANGE = "." + " " * 10
_NAME_COLUMN = 46


def show_listing(session: Session) -> None:
    with scanning(session, Root(None, b""), []) as receive_listings:
        listing = receive_listings().source.listing
    session.journal.listing = listing
    if Feature.SHOWING in session.conversations.agreed.features:
        ask_folder_sizes(session.wire, listing)
    for index in range(listing.is_bare, len(listing)):
        session.journal.changed(index, _NO_CHANGE)
    for path in listing.missing:
        session.journal.notice(f"{'*missing':{_NAME_COLUMN}}{os.fsdecode(path)}")
