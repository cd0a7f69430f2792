"""The listing's columns of access times, extended attributes and ACLs.

As in the other columns, nothing refers to a position, so a change to one entry is one edit.
docs/internals/protocol.md has the layout.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import chain, pairwise
from stat import S_ISDIR, S_ISLNK

from vsync_cli.errors import ProtocolError
from vsync_cli.options import Options
from vsync_cli.protocol.columns.listing import pack_numbers, unpack_numbers
from vsync_cli.tree.attributes.acls import MAX_NAMED, NONE, Acl, Acls, Named
from vsync_cli.tree.attributes.xattr_records import from_record
from vsync_cli.tree.listing import Listing

MAX_ACLS = 16 << 20  # bytes, in all the different ACLs of a listing

_HEAD = re.compile(rb"( +)|(\?)|([0-9]{1,7}):")
_ACL = re.compile(rb"([0-7-]{4})((?:u[0-7][0-9]{1,10})*)((?:g[0-7][0-9]{1,10})*)")


def pack(listing: Listing, users: list[int], groups: list[int]) -> list[bytes]:
    """Return the three columns. Add to the tables any account that only an ACL names."""
    user, group = _place_in(users), _place_in(groups)

    @cache
    def record(acls: Acls | None) -> bytes | None:
        return acls and b"/".join(map(_write_acl, acls.renumbered(user, group))).rstrip(b"/")

    return [
        pack_numbers(listing.atimes),
        _pack_records(listing.xattrs),
        _pack_records(map(record, listing.acls)),
    ]


def unpack(
    columns: Sequence[bytes],
    listing: Listing,
    options: Options,
    users: list[int],
    groups: list[int],
) -> None:
    """Put the columns that the run keeps into `listing`. The tables have this end's numbers."""
    atimes, xattrs, acls = columns[:3]
    try:
        if options.atimes:
            listing.atimes = unpack_numbers(atimes)
            if len(listing.atimes) != len(listing):
                raise ValueError("its columns differ in length")
        if options.xattrs:
            listing.xattrs = _unpack_records(xattrs, len(listing))
            for record in filter(None, set(listing.xattrs)):
                from_record(record)
        if options.acls:
            _unpack_acls(_unpack_records(acls, len(listing)), listing, users, groups)
    except (ValueError, OverflowError) as error:
        raise ProtocolError(f"the far end's listing is refused: {error}.") from None


def _place_in(table: list[int]) -> Callable[[int], int]:
    places = {number: place for place, number in enumerate(table)}

    def place(number: int) -> int:
        if places.setdefault(number, len(table)) == len(table):
            table.append(number)
        return places[number]

    return place


def _pack_records(records: Iterable[bytes | None]) -> bytes:
    """Return a column of records. Trailing repeats are left out, so it may be empty."""
    words = [
        b" " if record == last else b"?" if record is None else b"%d:%s" % (len(record), record)
        for last, record in pairwise(chain([b""], records))
    ]
    while words and words[-1] == b" ":
        words.pop()
    return b"".join(words)


def _unpack_records(column: bytes, count: int) -> list[bytes | None]:
    records: list[bytes | None] = []
    shared: dict[bytes, bytes] = {}
    last: bytes | None = b""
    at = 0
    while at < len(column):
        head = _HEAD.match(column, at)
        if not head or (at := head.end() + int(head[3] or 0)) > len(column):
            raise ValueError("an entry's attributes are malformed")
        if head[2]:
            last = None
        elif head[3]:
            last = shared.setdefault(record := column[head.end() : at], record)
        if len(records) + (times := len(head[1] or b" ")) > count:
            raise ValueError("its columns differ in length")
        records += [last] * times
    return records + [last] * (count - len(records))


def _write_acl(acl: Acl | None) -> bytes:
    if not acl:
        return b""
    return b"".join(
        [
            *(b"-" if rights == NONE else b"%d" % rights for rights in acl[:4]),
            *(b"u%d%d" % (rights, place) for place, rights in acl.users),
            *(b"g%d%d" % (rights, place) for place, rights in acl.groups),
        ]
    )


def _unpack_acls(
    records: list[bytes | None], listing: Listing, users: list[int], groups: list[int]
) -> None:
    different = {record for record in records if record is not None}
    if sum(map(len, different)) > MAX_ACLS:
        raise ValueError(f"its ACLs are past the limit of {MAX_ACLS:,} bytes")
    known: dict[bytes | None, Acls] = {}
    for record in different:
        access, _, default = record.partition(b"/")
        try:
            by_place = Acls(_read_acl(access), _read_acl(default))
            known[record] = by_place.renumbered(users.__getitem__, groups.__getitem__)
        except IndexError:
            raise ValueError("an ACL's account is not in the table") from None
    listing.acls = list(map(known.get, records))
    for acls, mode in set(zip(map(known.get, records), listing.modes, strict=True)):
        if acls and ((acls.default and not S_ISDIR(mode)) or (acls.access and S_ISLNK(mode))):
            raise ValueError("an ACL does not fit its entry")


def _read_acl(text: bytes) -> Acl | None:
    if not text:
        return None
    if text.count(b"u") + text.count(b"g") > MAX_NAMED:
        raise ValueError(f"an ACL names more than {MAX_NAMED:,} accounts")
    if not (match := _ACL.fullmatch(text)):
        raise ValueError("an ACL is malformed")
    owner, group, mask, other = _rights(match[1])
    return Acl(owner, group, mask, other, _named(match[2], b"u"), _named(match[3], b"g"))


def _rights(digits: bytes) -> Iterator[int]:
    return (NONE if digit == "-" else int(digit) for digit in digits.decode())


def _named(text: bytes, mark: bytes) -> Named:
    return tuple((int(entry[1:]), int(entry[:1])) for entry in text.split(mark)[1:])
