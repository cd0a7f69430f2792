"""Brings the sender's listing to the receiver, for little more than how the two trees differ.

The receiver scans the destination as the sender scans the sources, and at the same time. Its own
listing is only a guess that saves bytes and work: nothing is changed on its word.
"""

from array import array
from copy import copy
from typing import NamedTuple

from vsync_cli.limits import start_thread
from vsync_cli.options import Options
from vsync_cli.protocol import listing_columns
from vsync_cli.protocol.column_sync import Offer, obtain
from vsync_cli.protocol.fields import Value, as_bytes, as_int, as_list, first, malformed, records
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.wire import Fields, Kind
from vsync_cli.tree.accounts import GROUPS, USERS, Directory, tabulate
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.scan import Scan, ScanOptions
from vsync_cli.tree.source_arguments import SourceArgument
from vsync_cli.tree.walk import Root

_SCAN_ALLOWANCE = 20_000  # entries that the receiver scans beyond twice the sender's number

_Packed = tuple[Listing, list[bytes]]


class Received(NamedTuple):
    listing: Listing
    users: list[int]  # the numbers here of the accounts that the listing's columns refer to
    groups: list[int]
    is_partial: bool  # the sender could not read all
    own: Listing


def scan_options(session: Session) -> ScanOptions:
    options = session.options
    return ScanOptions(
        session.filter_for,
        recursive=options.recursive,
        dirs=options.dirs,
        copy_links=options.copy_links,
        hard_links=options.hard_links,
        one_file_system=options.one_file_system,
        through_links=not session.access.is_confined,
    )


def send_listing(session: Session, listing: Listing) -> Offer:
    options = session.options
    kept, users, groups = _as_kept(listing, options)
    offer = Offer(listing_columns.pack(kept), "listing")
    session.wire.tell(
        Kind.LISTING,
        offer.fields(),
        len(listing),
        session.journal.is_partial,
        _describe(users, USERS, options) if options.owner else [],
        _describe(groups, GROUPS, options) if options.group else [],
    )
    return offer


def receive_listing(session: Session, root: Root, source_args: list[SourceArgument]) -> Received:
    """`root` is the folder whose own listing is likely to be closest."""
    scan = Scan(
        scan_options(session)._replace(copy_links=False, through_links=False), _Indifferent()
    )
    message, own = _scan_until_offered(
        session, scan, [(root, source_arg) for source_arg in source_args]
    )
    offer, _, is_partial, users, groups = first(5, message)
    listing = listing_columns.unpack(obtain(session, offer, own[1], "listing"), own)
    return Received(
        listing,
        _resolve(users, USERS, listing.users, session.options.owner),
        _resolve(groups, GROUPS, listing.groups, session.options.group),
        bool(is_partial),
        scan.listing,
    )


def _scan_until_offered(
    session: Session, scan: Scan, source_args: list[tuple[Root, SourceArgument]]
) -> tuple[Fields, _Packed]:
    """Scans while waiting, and gives up on a destination far larger than the sources."""
    outcome: list[_Packed | Exception] = []

    def run() -> None:
        try:
            scan.run(source_args)
            kept, _, _ = _as_kept(scan.listing, session.options)
            outcome.append((kept, listing_columns.pack(kept)))
        except Exception as error:
            outcome.append(error)

    thread = start_thread("scan", run)
    try:
        message = session.wire.expect(Kind.LISTING)
        scan.limit = 2 * as_int(first(2, message)[1]) + _SCAN_ALLOWANCE
        thread.join()
    finally:
        scan.limit = 0
        thread.join()
    if isinstance(outcome[0], Exception):
        raise outcome[0]
    return message, outcome[0]


class _Indifferent:
    """What the receiver cannot see of its own tree matters only if it is needed later."""

    def unreadable(self, what: str, error: OSError) -> None:
        pass

    def vanished(self, name: str) -> None:
        pass

    def notice(self, message: str) -> None:
        pass


def _as_kept(listing: Listing, options: Options) -> tuple[Listing, list[int], list[int]]:
    """The listing without what the run does not keep, and the tables of users and groups."""
    kept, nothing = copy(listing), (array("q", [0]) * len(listing), [0])
    kept.users, users = tabulate(listing.users) if options.owner else nothing
    kept.groups, groups = tabulate(listing.groups) if options.group else nothing
    if options.omit_dir_times or not options.times:
        kept.times = copy(listing.times)
        for folder in listing.folders.values():
            kept.times[folder.start] = 0
    return kept, users, groups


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
