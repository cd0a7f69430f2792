"""SIEVE: the receiver finds out which of its own entries the sender does not have.

An extra entry is an edit in every column of the listing, and without --delete it is one in every
run. With those entries left out, the receiver's listing may be just the sender's again.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

from xxhash import xxh3_64_intdigest

from vsync_cli.codes import sieve
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.protocol.columns.listing import MAX_ENTRIES
from vsync_cli.protocol.fields import as_bytes, as_int, as_list, first, malformed
from vsync_cli.protocol.wire import Fields, Kind, Wire
from vsync_cli.tree.listing import EARLIEST, LATEST, Listing
from vsync_cli.tree.listing_subset import without

_Keys = dict[int, int]  # by entry, in the listing's order
_AT_ONCE = 64  # on a long link, a sketch for so few extra entries costs less than a round trip


class _Answer(NamedTuple):
    number: int  # of the sender's keys
    total: int
    sketch: bytes


def answer_sieve(wire: Wire, request: Fields, listing: Listing) -> None:
    times = _folder_times(listing)
    if len(request) == 1:
        ranks = accumulate(map(as_int, as_list(request[0])))
        wire.tell(Kind.SIEVE, *(times[as_int(rank, most=len(times) - 1)] for rank in ranks))
        return
    answers: list[Fields] = []
    for keys, surplus in zip(_keys(listing), first(2, request), strict=True):
        own = list(keys.values())
        sketch = sieve.sketch(own, as_int(surplus, most=MAX_ENTRIES))
        answers.append([len(own), sieve.sum_of(own), sketch])
    wire.tell(Kind.SIEVE, *answers, sieve.sum_of(times))


def without_extra_entries(
    wire: Wire, own: Listing, entries: int, *, spares_flights: bool, keeps_folder_times: bool
) -> Listing:
    """Return `own` as it would be, by a guess, without what the sender's `entries` lack."""
    sets, surplus = _keys(own), len(own) - entries
    surpluses = [surplus if spares_flights and surplus <= _AT_ONCE else 0] * len(sets)
    extra: set[int] = set()
    for _ in range(2):
        answers, sum_of_times = _ask(wire, surpluses, entries)
        for at, (keys, answer) in enumerate(zip(sets, answers, strict=True)):
            found = _find(keys, own, answer, surpluses[at])
            extra.update(found or ())
            surpluses[at] = max(len(keys) - answer.number, 0) if found is None else 0
            sets[at] = keys if found is None else {}
        if not any(surpluses):
            break
    rest, _ = without(own, extra)
    has_same_names = (len(rest), len(rest.folders)) == (entries, answers[1].number)
    has_other_times = keeps_folder_times and sieve.sum_of(_folder_times(rest)) != sum_of_times
    if has_same_names and has_other_times and not spares_flights:
        _ask_for_times(wire, rest, {own.location(entry).folder for entry in extra})
    return rest


def _ask(wire: Wire, surpluses: list[int], entries: int) -> tuple[list[_Answer], int]:
    wire.tell(Kind.SIEVE, *surpluses)
    answers, (*records, sum_of_times) = [], first(3, wire.expect(Kind.SIEVE))
    for surplus, record in zip(surpluses, records, strict=True):
        count, total, sketch = first(3, record)
        answer = _Answer(as_int(count, most=entries), as_int(total), as_bytes(sketch))
        if len(answer.sketch) != sieve.sketch_size(answer.number, surplus):
            raise malformed("a sketch of its names has the wrong size")
        answers.append(answer)
    return answers, as_int(sum_of_times)


def _ask_for_times(wire: Wire, rest: Listing, paths: set[bytes]) -> None:
    """Take the sender's times for folders whose own were moved when an extra entry was made."""
    folders = {rank: each for rank, each in enumerate(rest.folders.values()) if each.path in paths}
    wire.tell(Kind.SIEVE, [rank - last for last, rank in pairwise([0, *folders])])
    for folder, time in zip(folders.values(), wire.expect(Kind.SIEVE), strict=False):
        rest.times[folder.start] = as_int(time, EARLIEST, LATEST)


def _folder_times(listing: Listing) -> list[int]:
    return [listing.times[folder.start] for folder in listing.folders.values()]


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
