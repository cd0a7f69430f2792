"""What the literals of a lacking block will cost, as the sender can tell before it knows which.

Edits seldom lie in average data: in an archive they are in the headers, which compress to nearly
nothing. So the windows that the gauge points out as lacking are compressed as a trial. The long
ones tell what lies around the edits, and the few short ones what lies right beside them.
"""

from collections.abc import Iterable
from itertools import accumulate, chain, pairwise, starmap

from vsync_cli.codes.gauge import SPAN_LEVELS
from vsync_cli.codes.ladder import UNIT
from vsync_cli.engine.interface import Range
from vsync_cli.engine.literal_price import LONG_STREAM, compressed_size, shrinks_to, spread_samples
from vsync_cli.engine.one_round.excerpt import Excerpt
from vsync_cli.named_tuples import NamedTuple

ENOUGH_SUSPECTS = 16  # where cheap and dear edits mix, fewer may all be of one sort
TRIAL_BYTES = 1 << 16  # of windows
TRIED_SPAN = 3  # of windows of 2,048 bytes
NEAR_LEVELS = 5  # whose blocks are priced by the short windows
FEWEST_NEAR, MOST_NEAR = 4, 15
NEAR_NEIGHBOURS = 4096  # bytes on each side, which should hold another record like this one
CHEAPEST = 0.001  # of its size; even a run of zeros costs something
INNOCENT = 1 / 4  # of the suspects, at the gauge's load; the dearest are taken to be those
NEIGHBOURS = 512  # bytes on each side, as the primer
TRIAL_LEVEL = 6
_LONG_SAMPLES, _LONG_SAMPLE_BYTES = 16, 1 << 15
_SAMPLES, _SAMPLE_BYTES = 48, 1024


class LiteralPrices(NamedTuple):
    """Bits for a byte."""

    lacking: list[float]  # in the lowest blocks, and then in the halves that each rung spares
    bulk: float  # if all is sent

    def at(self, level: int) -> float:
        return self.lacking[min(level, len(self.lacking) - 1)]


def literal_prices(new: Excerpt, suspects: list[list[int]], novelty: float) -> LiteralPrices:
    """`suspects` are the ends of windows of each gauged length."""
    span = min(TRIED_SPAN, len(suspects) - 1)
    is_tried = len(suspects[span]) >= ENOUGH_SUSPECTS
    around = _trial(new, suspects[span], UNIT << SPAN_LEVELS * span) if is_tried else _average(new)
    places: list[int] = []
    for span, ends in enumerate(suspects[:TRIED_SPAN]):
        if span < 2 or len(places) < FEWEST_NEAR:
            places += (max(end - (UNIT << SPAN_LEVELS * span) // 2, 0) for end in ends)
    halves = [_halves(new, place) for place in places[:: len(places) // MOST_NEAR + 1]]
    beside = [sorted(each)[len(each) // 2] for each in zip(*halves, strict=True)] * (
        len(places) >= FEWEST_NEAR
    )
    # A half that costs more than those further out likely holds an edit too, and is not spared.
    nearer = [ratio**LONG_STREAM for ratio in beside[::-1]]
    ratios = [*accumulate([around**LONG_STREAM, *nearer], min), around**LONG_STREAM]
    prices = [8 * max(ratio, CHEAPEST) for ratio in ratios][::-1]
    return LiteralPrices(prices, 8 * min(_bulk(new), novelty))


def _halves(new: Excerpt, place: int) -> list[float]:
    """Return what the other half shrinks to, in each block from level 1 up that holds a place."""
    longest = UNIT << NEAR_LEVELS - 1
    start, stop = place - place % longest, min(place - place % longest + longest, new.size)
    before = new.read(max(start - NEAR_NEIGHBOURS, 0), start)
    primer, data = (
        new.read(stop, min(stop + NEAR_NEIGHBOURS, new.size)) + before,
        new.read(start, stop),
    )
    sizes, at = [UNIT << level for level in range(NEAR_LEVELS)], place - start
    costs = [compressed_size(data[at - at % size :][:size], 3, primer) for size in sizes]
    return [
        max(whole - half, 0) / size
        for (half, whole), size in zip(pairwise(costs), sizes, strict=False)
    ]


def open_price(new: Excerpt, ranges: list[Range]) -> float:
    """Return the bits for a byte of the ranges that are known to be open, by a trial of some."""
    stream, length = Excerpt(new.read, ranges), _LONG_SAMPLE_BYTES // 2
    starts = range(0, stream.size, max(stream.size // _LONG_SAMPLES, length))
    runs = ((start, min(start + length, stream.size)) for start in starts)
    return 8 * _primed(new, _union(each for run in runs for each in stream.in_whole(*run)))


def _bulk(new: Excerpt) -> float:
    """Long samples show what repeats from afar."""
    return shrinks_to(
        b"".join(spread_samples(new.read, new.size, _LONG_SAMPLES, _LONG_SAMPLE_BYTES))
    )


def _trial(new: Excerpt, ends: list[int], size: int) -> float:
    ends = ends[:: 1 + len(ends) * size // TRIAL_BYTES]
    windows = {end: new.read(max(end - size, 0), end) for end in ends}
    cheapest = sorted(ends, key=lambda end: compressed_size(windows[end]))
    kept = _union(
        (max(end - size, 0), end) for end in cheapest[: round(len(ends) * (1 - INNOCENT))]
    )
    return _primed(new, kept)


def _primed(new: Excerpt, kept: list[Range]) -> float:
    """Return what these ranges shrink to, with their neighbours as a primer."""
    edges = [0, *chain.from_iterable(kept), new.size]
    sides = _union(  # of each gap between windows, so that no window is in its own primer
        side
        for start, stop in zip(edges[::2], edges[1::2], strict=True)
        for side in ((start, min(start + NEIGHBOURS, stop)), (max(stop - NEIGHBOURS, start), stop))
    )
    data, primer = (b"".join(starmap(new.read, ranges)) for ranges in (kept, sides))
    return shrinks_to(data, TRIAL_LEVEL, primer)


def _union(ranges: Iterable[Range]) -> list[Range]:
    joined: list[Range] = []
    for start, stop in sorted(ranges):
        if joined and start <= joined[-1][1]:
            start, stop = joined[-1][0], max(stop, joined.pop()[1])
        joined.append((start, stop))
    return joined


def _average(new: Excerpt) -> float:
    """Edits lie where there is something to edit, so each sample counts by its own cost."""
    samples = spread_samples(new.read, new.size, _SAMPLES, _SAMPLE_BYTES)
    ratios, together = list(map(shrinks_to, samples)), shrinks_to(b"".join(samples))
    return together * len(ratios) * sum(ratio**2 for ratio in ratios) / sum(ratios) ** 2
