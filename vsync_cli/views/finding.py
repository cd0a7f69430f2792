"""Finds the members of a source, wherever they lie, and chooses how each is to be opened.

No container is parsed to find what it holds. Every codec's signatures are sought at every offset,
and the first member to begin takes its bytes. So tar, ar, squashfs, PDF and git's packs need no
code. Only where a whole file has a list of its members, as a zip has, is that read instead.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import islice
from operator import attrgetter

from vsync_cli.views._kernels import find_signatures
from vsync_cli.views.codec import Codec, Level, Manner, Member
from vsync_cli.views.registry import CODECS
from vsync_cli.views.sources import CHUNK, NoView, Source, read_exactly

MOST_MEMBERS = 200_000  # of one source; three times what a zip can hold without zip64
LEAST_GAP = 256  # between listed members; a shorter one is only a header
_OVERLAP = 16  # longer than any signature
# A search ends once false signatures have cost more than reading the source a few times would.
_MISS_COST, _VAIN_READS, _ANY_VAIN = 512, 4, 1 << 20


def find_members(source: Source, level: Level) -> list[Member]:
    """Return the members in order. Those that a list names have only the sizes that it claims."""
    listed = _listed(source, level) if not level.depth else []
    if not level.terms.scans:
        return listed
    return list(islice(_with_gaps(source, listed, level), MOST_MEMBERS))


def _listed(source: Source, level: Level) -> list[Member]:
    for codec_id in sorted(level.terms.codecs):
        with suppress(NoView):
            if listed := level.codec(codec_id).listed(source):
                return listed
    return []


def _with_gaps(source: Source, listed: list[Member], level: Level) -> Iterator[Member]:
    done = 0
    for member in listed:
        if member.start - done >= LEAST_GAP:
            yield from _scanned(source, done, member.start, level)
        yield member
        done = member.stop
    yield from _scanned(source, done, source.size, level)


def _scanned(source: Source, start: int, stop: int, level: Level) -> Iterator[Member]:
    signatures, owners = _signatures(level.terms.codecs)
    done, patience = start, _VAIN_READS * (stop - start) + _ANY_VAIN
    while start < stop:
        data = read_exactly(source, start, min(start + CHUNK + _OVERLAP, stop))
        for offset, which in find_signatures(data, min(CHUNK, len(data)), signatures):
            if start + offset < done:
                continue
            member = None
            with suppress(NoView):
                member = level.codec(owners[which]).member_at(source, start + offset, stop)
            if member and member.unpacked:
                yield member
                done = member.stop
            elif (patience := patience - _MISS_COST - (member.packed if member else 0)) < 0:
                return
        level.terms.meanwhile()
        start = max(start + CHUNK, done)


@cache
def _signatures(codecs: frozenset[int]) -> tuple[tuple[bytes, ...], list[int]]:
    """Return all the codecs' signatures, and the codec of each."""
    pairs = [(signature, each) for each in codecs for signature in CODECS[each].signatures]
    return tuple(signature for signature, _ in pairs), [each for _, each in pairs]


def chosen(
    source: Source,
    members: Sequence[Member],
    level: Level,
    like: Manner | None = None,
    *,
    plainly: bool = False,
) -> list[Member]:
    """Return the members that can be rebuilt, each with its manner."""
    return _by_codec(members, level, lambda it, own: it.choose(source, own, like, plainly=plainly))


def following(
    source: Source, members: Sequence[Member], level: Level, manner: Manner
) -> list[Member]:
    """Return a basis's members, to be opened like those of a view in `manner`."""
    return _by_codec(members, level, lambda it, own: it.follow(source, own, manner))


def _by_codec(
    members: Sequence[Member], level: Level, act: Callable[[Codec, list[Member]], list[Member]]
) -> list[Member]:
    results = [each for each in members if each.key is None]
    for codec_id in {each.codec for each in members}:
        if own := [each for each in members if each.codec == codec_id and each.key is not None]:
            results += act(level.codec(codec_id), own)
    return sorted(results, key=attrgetter("start"))
