"""Chooses some streams' method by trying the matcher on samples. A wrong choice costs only bytes.

Each trial stops once it has more corrections than the best before it, so wrong ones are cheap.
"""

from collections.abc import Iterable
from heapq import nlargest
from itertools import takewhile

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.views._kernels import Inflater
from vsync_cli.views.deflate.methods import (
    GO_METHODS,
    LEVELS,
    MEMORIES,
    TOKENS,
    USUAL_MEMORY,
    at_other_levels,
    in_chunks,
    plain,
)
from vsync_cli.views.sources import Source, read_exactly

# Inflated bytes. The first fills the window, and drops most methods. The second passes two of
# pigz's chunks. The last is for contents on which neighbouring levels seldom differ.
SAMPLES = (32 << 10, 256 << 10, 1 << 20)
SAMPLED_STREAMS = 4  # the largest
# A correction takes about twice a token's packed size, so at this share the recipe is 3 % of the
# file. Tokens cost less than that only while edits are sparse, and over 100 % when they are dense.
MOST_MISSED = 1 / 64
LONG_RECIPE = 1 / 2048  # flushes and the ends of streams explain no more than this share
FEW = 2  # corrections that any stream may need, as encoders differ at its very end
FAR_FEWER = 4  # the right method does better than this; asking for it ends wrong trials early
HOPELESS = 1 / 8  # no trial goes on past this share of the tokens


class Choice(NamedTuple):
    method: int  # TOKENS, or else the same as `closest`
    closest: int  # the best plain method, for when the basis is not compressed
    missed: float  # the share of sampled tokens that `closest` mispredicts; 1 if hopeless

    @property
    def has_long_recipe(self) -> bool:
        """Then a basis is worth the matcher's time, so that it has most of the same corrections."""
        return self.missed > LONG_RECIPE

    @property
    def is_hopeless(self) -> bool:
        return self.missed == 1


class _Sample(NamedTuple):
    inflater: Inflater
    tokens: int
    whole: bool


def choose_method(
    source: Source, streams: list[tuple[int, int]], likeliest: int | None, *, knows_go: bool
) -> Choice | None:
    """Return None if none of the streams tried is sound. `likeliest` wins a tie, if it is plain."""
    streams = nlargest(SAMPLED_STREAMS, streams, key=lambda span: span[1] - span[0])
    choice = _for_all(source, streams, likeliest, knows_go)
    if choice and choice.method == TOKENS and len(streams) > 1:
        # They may differ only in their levels, and each stream finds its own as it is opened.
        singly = (_for_all(source, [stream], likeliest, knows_go) for stream in streams)
        plains = list(takewhile(lambda it: it and it.method != TOKENS, singly))
        return plains[0] if len(plains) == len(streams) else choice
    return choice


def _for_all(
    source: Source, streams: list[tuple[int, int]], likeliest: int | None, knows_go: bool
) -> Choice | None:
    methods = list(dict.fromkeys([likeliest or plain(), *_usual(knows_go)]))
    for size in SAMPLES:
        if not (samples := _samples(source, streams, size)):
            return None
        tokens = sum(sample.tokens for sample in samples)
        most = int(tokens * HOPELESS) + FEW
        if size == SAMPLES[1]:
            methods = list(dict.fromkeys([*methods, *map(in_chunks, methods)]))
        missed, best = _fewest(samples, methods, most)
        if size == SAMPLES[0] and missed > FEW * len(samples):
            others = (plain(n, m) for m in MEMORIES[::-1] if m != USUAL_MEMORY for n in LEVELS)
            fewer, better = _fewest(samples, others, missed // FAR_FEWER)
            missed, best = (fewer, better) if better else (missed, best)
        if not best:
            return Choice(TOKENS, methods[0], 1)
        methods = best
        if all(sample.whole for sample in samples) or (len(best) == 1 and size > SAMPLES[0]):
            break
    small = missed <= tokens * MOST_MISSED + FEW * len(samples)
    return Choice(methods[0] if small else TOKENS, methods[0], missed / max(1, tokens))


def better_method(inflater: Inflater, method: int, missed: int, *, knows_go: bool) -> int | None:
    """A method with far fewer than `missed` corrections on the segment in hand, if there is one."""
    near = [*at_other_levels(method), *_usual(knows_go)]
    others = [other for other in dict.fromkeys(near) if other != method]
    best = _fewest([_Sample(inflater, 0, False)], others, missed // FAR_FEWER)[1]
    return best[0] if best else None


def _usual(knows_go: bool) -> list[int]:
    return [*map(plain, LEVELS), *GO_METHODS * knows_go]


def _samples(source: Source, streams: list[tuple[int, int]], size: int) -> list[_Sample]:
    """The starts of as many streams as it takes to have `size` inflated bytes."""
    samples, left = [], size
    for start, stop in streams:
        inflater = Inflater(size)
        # A sample may run half over, or a stored block, and a literal may take 15 bits.
        data = read_exactly(source, start, min(stop, start + 3 * size + (1 << 17)))
        if read := inflater.read(data, 0, True):
            _, inflated, tokens, whole = read
            samples.append(_Sample(inflater, tokens, whole))
            left -= inflated
            if left <= 0:
                break
    return samples


def _fewest(samples: list[_Sample], methods: Iterable[int], most: int) -> tuple[int, list[int]]:
    """The fewest corrections, if at most `most`, and the methods that need so few."""
    best: list[int] = []
    for method in methods:
        missed = 0
        for sample in samples:
            found = sample.inflater.corrections(method, most - missed)
            if found is None:
                break
            missed += found[1]
        else:
            best = [*best, method] if missed == most else [method]
            most = missed
    return most, best
