"""SIEVE: the receiver finds out which of its own entries the sender does not have.

An extra entry is an edit in every column of the listing, and without --delete it is one in every
run. With those entries left out, the receiver's listing may be just the sender's again.
"""

from collections.abc import Sequence
from typing import NamedTuple

from xxhash import xxh3_64_intdigest

from vsync_cli.codes import sieve
from vsync_cli.protocol.columns.listing import MAX_ENTRIES
from vsync_cli.protocol.fields import as_bytes, as_int, first, malformed
from vsync_cli.protocol.wire import Fields, Kind, Wire
from vsync_cli.tree.listing import Listing

_Keys = dict[int, int]  # by entry, in the listing's order
_AT_ONCE = 64  # on a long link, a sketch for so few extra entries costs less than a round trip


class _Answer(NamedTuple):
    number: int  # of the sender's keys
    total: int
    sketch: bytes


def answer_sieve(wire: Wire, request: Fields, listing: Listing) -> None:
    answers: list[Fields] = []
    for keys, surplus in zip(_keys(listing), first(2, request), strict=True):
        own = list(keys.values())
        answers.append(
            [len(own), sieve.sum_of(own), sieve.sketch(own, as_int(surplus, most=MAX_ENTRIES))]
        )
    wire.tell(Kind.SIEVE, *answers)


def find_extra_entries(wire: Wire, own: Listing, entries: int, *, spares_flights: bool) -> set[int]:
    """Return a guess at the entries of `own` that the sender's listing of so many lacks."""
    sets, surplus = _keys(own), len(own) - entries
    surpluses = [surplus if spares_flights and surplus <= _AT_ONCE else 0] * len(sets)
    extra: set[int] = set()
    for _ in range(2):
        answers = _ask(wire, surpluses, entries)
        for at, (keys, answer) in enumerate(zip(sets, answers, strict=True)):
            found = _find(keys, own, answer, surpluses[at])
            extra.update(found or ())
            surpluses[at] = max(len(keys) - answer.number, 0) if found is None else 0
            sets[at] = keys if found is None else {}
        if not any(surpluses):
            break
    return extra


def _ask(wire: Wire, surpluses: list[int], entries: int) -> list[_Answer]:
    wire.tell(Kind.SIEVE, *surpluses)
    answers = []
    for surplus, record in zip(surpluses, first(2, wire.expect(Kind.SIEVE)), strict=True):
        count, total, sketch = first(3, record)
        answers.append(
            answer := _Answer(as_int(count, most=entries), as_int(total), as_bytes(sketch))
        )
        if len(answer.sketch) != sieve.sketch_size(answer.number, surplus):
            raise malformed("a sketch of its names has the wrong size")
    return answers


def _find(keys: _Keys, own: Listing, answer: _Answer, surplus: int) -> Sequence[int] | None:
    """Return None if that takes a sketch, and there is none.

    The sum alone finds extra entries that are neighbours by name, or by time. Uploads are newer
    than all that was deployed, and logs that the source has rotated away are older.
    """
    for order in list(keys), sorted(keys, key=own.times.__getitem__):
        run = sieve.surplus_run([keys[entry] for entry in order], answer.number, answer.total)
        if run is not None:
            return order[run.start : run.stop]
    if not surplus:
        return None
    found = sieve.surplus_keys(list(keys.values()), answer.number, surplus, answer.sketch)
    return [entry for entry, key in keys.items() if key in found]


def _keys(listing: Listing) -> list[_Keys]:
    """Return the hashes of the paths of the leaves, and of the folders."""
    leaves, folders, names = {}, {}, listing.names
    for path, folder in listing.folders.items():
        seed = folders[folder.start] = xxh3_64_intdigest(path)
        for leaf in folder.leaves:
            leaves[leaf] = xxh3_64_intdigest(names[leaf], seed)
    return [leaves, folders]
