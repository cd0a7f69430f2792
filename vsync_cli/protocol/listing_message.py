"""LISTING: brings the sender's listing over, for little more than how the two trees differ."""

from array import array
from copy import copy
from typing import NamedTuple

from vsync_cli.options import Options
from vsync_cli.protocol import listing_columns
from vsync_cli.protocol.column_sync import Offer, obtain
from vsync_cli.protocol.fields import Value, as_bytes, as_int, as_list, first, malformed, records
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.wire import Fields, Kind
from vsync_cli.tree.accounts import GROUPS, USERS, Directory, tabulate
from vsync_cli.tree.listing import Listing


class Packed(NamedTuple):
    listing: Listing  # without what the run does not keep
    columns: list[bytes]
    users: list[int]  # the tables that those columns refer to
    groups: list[int]


class Listed(NamedTuple):
    """What the sender has."""

    listing: Listing
    users: list[int]  # the numbers here of the accounts that the listing's columns refer to
    groups: list[int]
    is_partial: bool  # the sender could not read all


def write_listing(session: Session, listing: Listing) -> Offer:
    options = session.options
    _, columns, users, groups = pack_listing(listing, options)
    offer = Offer(columns, "listing")
    session.wire.tell(
        Kind.LISTING,
        offer.fields(),
        len(listing),
        session.journal.is_partial,
        _describe(users, USERS, options) if options.owner else [],
        _describe(groups, GROUPS, options) if options.group else [],
    )
    return offer


class ListingMessage:
    """The receiver's side. Making one waits for the message."""

    def __init__(self, session: Session) -> None:
        self._session, self._fields = session, first(5, session.wire.expect(Kind.LISTING))
        self.entries = as_int(self._fields[1])

    def obtain(self, own: Packed) -> Listed:
        offer, _, is_partial, users, groups = self._fields
        columns, options = (
            obtain(self._session, offer, own.columns, "listing"),
            self._session.options,
        )
        listing = listing_columns.unpack(columns, (own.listing, own.columns))
        return Listed(
            listing,
            _resolve(users, USERS, listing.users, options.owner),
            _resolve(groups, GROUPS, listing.groups, options.group),
            bool(is_partial),
        )


def pack_listing(listing: Listing, options: Options) -> Packed:
    kept, nothing = copy(listing), (array("q", [0]) * len(listing), [0])
    kept.users, users = tabulate(listing.users) if options.owner else nothing
    kept.groups, groups = tabulate(listing.groups) if options.group else nothing
    if options.omit_dir_times or not options.times:
        kept.times = copy(listing.times)
        for folder in listing.folders.values():
            kept.times[folder.start] = 0
    return Packed(kept, listing_columns.pack(kept), users, groups)


def _describe(numbers: list[int], directory: Directory, options: Options) -> Fields:
    return [(n, b"") if options.numeric_ids else directory.describe(n) for n in numbers]


def _resolve(table: Value, directory: Directory, column: "array[int]", is_kept: bool) -> list[int]:
    if not is_kept:
        return []
    if max(column) >= len(as_list(table)):
        raise malformed("an entry's account is not in the table")
    return [
        directory.resolve(as_int(number, most=2**32 - 1), as_bytes(name))
        for number, name in records(2, table)
    ]
