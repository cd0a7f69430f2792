"""LISTING: brings the sender's listing over, for little more than how the two trees differ."""

from array import array
from collections.abc import Callable
from copy import copy
from stat import S_ISREG

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.options import Options
from vsync_cli.protocol.columns import listing as listing_columns
from vsync_cli.protocol.columns.syncing import Offer, obtain, offered_sizes
from vsync_cli.protocol.fields import (
    Value,
    as_bytes,
    as_int,
    as_list,
    as_path,
    first,
    malformed,
    records,
)
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.wire import Fields, Kind
from vsync_cli.tree.attributes.accounts import GROUPS, USERS, Directory, tabulate
from vsync_cli.tree.listing import Gitignore, Listing
from vsync_cli.tree.scan.symlink_targets import munged

_INLINE_IF_FOCUSED = 2000  # packed bytes; a watch lists little but what has changed


class Packed(NamedTuple):
    listing: Listing  # without what the run does not keep
    columns: list[bytes]
    users: list[int]  # this and `groups` are the tables that the columns refer to
    groups: list[int]


class Listed(NamedTuple):
    """The sender's listing, as the receiver has obtained it."""

    listing: Listing
    users: list[int]  # this end's numbers for the accounts that the listing refers to
    groups: list[int]
    is_partial: bool  # the sender could not read all of the source


def write_listing(
    session: Session, listing: Listing, swap: Callable[[bytes], bytes] | None = None
) -> Offer:
    """Under --remember, `swap` takes the columns, and returns those that were sent last time."""
    options = session.options
    _, columns, users, groups = pack_listing(listing, options)
    offer = Offer(columns, "listing", swap(b"".join(columns)) if swap else b"")
    session.wire.tell(
        Kind.LISTING,
        offer.fields(_INLINE_IF_FOCUSED) if listing.is_focused else offer.fields(),
        len(listing),
        session.journal.is_partial,
        _describe(users, USERS, options) if options.owner or options.acls else [],
        _describe(groups, GROUPS, options) if options.group or options.acls else [],
        *_optional_fields(listing, options),
    )
    return offer


def _optional_fields(listing: Listing, options: Options) -> Fields:
    tells_rules = options.gitignore and options.delete and not options.delete_excluded
    if listing.live_databases or listing.withheld or listing.is_remembered:
        later: Fields = [listing.live_databases, sorted(listing.withheld), listing.is_remembered]
        return [listing.missing, listing.gitignores if tells_rules else None, *later]
    if tells_rules:
        return [listing.missing, listing.gitignores]
    return [listing.missing] if listing.missing else []


class ListingMessage:
    """The receiver's side of LISTING. The constructor waits for the message."""

    def __init__(self, session: Session) -> None:
        message = session.wire.expect(Kind.LISTING)
        self._session, self._fields = session, first(5, message)
        self._missing, self._gitignores = [*message, []][5], [*message, None, None][6]
        self._databases = [*message[7:9], [], []][:2]
        self._is_remembered = any(message[9:10])
        offered_sizes(self._fields[0])  # refuses a huge offer before anything more is asked
        self.entries = as_int(self._fields[1])
        self.is_inline = first(3, self._fields[0])[2] is not None

    def obtain(self, own: Packed) -> Listed:
        offer, _, is_partial, users, groups = self._fields
        options = self._session.options
        columns = obtain(self._session, offer, own.columns, "listing")
        listing = listing_columns.unpack(columns, (own.listing, own.columns))
        user, _, group = options.chown.partition(":")
        usermap = f"*:{user}" if user else options.usermap
        groupmap = f"*:{group}" if group else options.groupmap
        tables = (
            self._resolve(users, USERS, "--usermap", usermap),
            self._resolve(groups, GROUPS, "--groupmap", groupmap),
        )
        if options.keeps_further_attributes:
            from vsync_cli.protocol.columns import attributes as attribute_columns

            attribute_columns.unpack(columns[listing_columns.COLUMNS :], listing, options, *tables)
        if options.delete_missing_args:
            listing.missing = sorted(set(map(_plain_path, as_list(self._missing))))
        listing.gitignores = _read_gitignores(self._gitignores)
        if options.sqlite:
            live, withheld = (_read_files(each, listing) for each in self._databases)
            listing.live_databases, listing.withheld = live, set(withheld)
        listing.is_remembered = self._is_remembered
        if options.munge_links:
            listing.targets = munged(listing.targets)
        return Listed(
            listing,
            _checked(tables[0], listing.users) if options.owner else [],
            _checked(tables[1], listing.groups) if options.group else [],
            bool(is_partial),
        )

    def _resolve(self, table: Value, directory: Directory, option: str, mapping: str) -> list[int]:
        """Return this end's number for each account in one of the sender's tables."""
        accounts = [(as_int(n, most=2**32 - 1), as_bytes(name)) for n, name in records(2, table)]
        if not mapping:
            return [directory.resolve(*account) for account in accounts]
        from vsync_cli.tree.attributes.account_maps import AccountMap

        journal, by_name = self._session.journal, not self._session.options.numeric_ids
        account_map = AccountMap(mapping, option, directory, lambda why: journal.warn(why, 0))
        return [account_map.resolve(*account, by_name=by_name) for account in accounts]


def pack_listing(listing: Listing, options: Options) -> Packed:
    kept, nothing = copy(listing), array("q", [0]) * len(listing)
    kept.users, users = tabulate(listing.users) if options.owner else (nothing, [])
    kept.groups, groups = tabulate(listing.groups) if options.group else (nothing, [])
    if (options.omit_dir_times and not options.has_snapshots) or not options.times:
        kept.times = copy(listing.times)
        for folder in listing.folders.values():
            kept.times[folder.start] = 0
    columns = listing_columns.pack(kept)
    if options.keeps_further_attributes:
        from vsync_cli.protocol.columns import attributes as attribute_columns

        columns += attribute_columns.pack(kept, users, groups)
    return Packed(kept, columns, users, groups)


def _describe(numbers: list[int], directory: Directory, options: Options) -> Fields:
    return [(n, b"") if options.numeric_ids else directory.describe(n) for n in numbers]


def _plain_path(value: Value) -> bytes:
    if {b"", b".", b".."}.intersection((path := as_path(value)).split(b"/")):
        raise malformed("a missing source's path is absolute or climbs")
    return path


def _read_files(indices: Value, listing: Listing) -> list[int]:
    files = [as_int(index, most=len(listing) - 1) for index in as_list(indices)]
    if not all(S_ISREG(listing.modes[index]) for index in files):
        raise malformed("a database is not a file")
    return files


def _read_gitignores(roots: Value) -> list[list[Gitignore]] | None:
    if roots is None:
        return None
    return [
        [Gitignore(*map(as_path, file)) for file in records(3, files)] for files in as_list(roots)
    ]


def _checked(table: list[int], column: "array[int]") -> list[int]:
    if max(column) >= len(table):
        raise malformed("an entry's account is not in the table")
    return table
