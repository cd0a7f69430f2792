"""The gauge: a sketch from which the sender estimates how many of its blocks the receiver lacks.

A block of n symbols is lacking about as often as a window of n symbols at any place is. Each end
samples its windows by their own hashes, one in 2**rarity, so equal windows are sampled alike
wherever they lie. The samples are a multiset, and the two differ in some number d of them. With
both ends' counts, d gives how many only the sender has.

To find d, each sample flips one bit in one *stratum*: the first takes half of them, the second a
quarter, and so on. A bit that expects k of the d differing samples differs between the two ends
with the chance (1 - exp(-2k)) / 2. The likeliest d has a relative error of about 1.3 / sqrt(width).

Where data is laid out in pages, edits keep step with the blocks, and windows may be wrong by a
factor of two either way. So a narrower sketch is taken of the blocks themselves, which is exact
if nothing has shifted.

An edit of d symbols spoils w + d - 1 windows of length w. So one more sketch, of short
windows, tells whether the edits are narrow enough for codes to mend.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterable
from math import exp, expm1, hypot, log, sqrt

from vsync_cli.codes._kernels import Gauge
from vsync_cli.named_tuples import NamedTuple

MAX_SPANS, MAX_RARITY, MAX_STRATA, MAX_WIDTH = 6, 24, 32, 1 << 12
SPAN_LEVELS = 2  # each window is four times as long as the one before, which is two levels
MIN_SHORT, MAX_SHORT = 4, 16
_DEEP = 3  # the last strata, in which most samples have a bit to themselves
_STEP = 0.1  # between the logarithms of the numbers that are weighed


class ShortForm(NamedTuple):
    window: int = MIN_SHORT
    rarity: int = 1
    strata: int = 1
    width: int = 0  # 0 if short windows are not sketched


class GaugeForm(NamedTuple):
    spans: int  # how many lengths of window
    rarity: int
    strata: int
    width: int  # bits in a stratum, a multiple of 8
    block_width: int  # likewise for the blocks; 0 if they are not sketched
    short: ShortForm = ShortForm()

    @property
    def sketched(self) -> list[tuple[int, bool, int, int]]:
        """Return each sketch's span, whether it is of blocks, its strata and its width."""
        kinds = (False, self.strata, self.width), (True, self.strata, self.block_width)
        long = [(span, *kind) for kind in kinds for span in range(self.spans)]
        short = self.spans, False, self.short.strata, self.short.width
        return [each for each in (*long, short) if each[-1]]


class Sketch(NamedTuple):
    """Of the windows or the blocks of one length."""

    samples: int
    parities: bytes
    distinct: int = 0  # which only its own end knows


class Excess(NamedTuple):
    """How many samples only the sender has."""

    differing: float  # d, for both ends together
    error: float  # the standard deviation of its logarithm
    surplus: int  # how many more samples the sender has

    @property
    def noise(self) -> float:
        """Return the relative error of `differing`, from both the sampling and the sketch."""
        return hypot(self.error, 1 / sqrt(self.differing + 1))

    def bound(self, deviations: float = 0) -> float:
        """What the mean behind the count is below, with so many standard deviations to spare."""
        differing = max(self.differing, abs(self.surplus))
        count = (differing + self.surplus) / 2
        sketching = differing * expm1(deviations * self.error) / 2
        return count + hypot(sketching, deviations * sqrt(count) + deviations**2 / 3)


class Gauged:
    """One end's sketches."""

    def __init__(self, chunks: Iterable[bytes], form: GaugeForm, seed: int) -> None:
        self._form, depth = form, max(form.strata - _DEEP, 0)
        short = form.short[:2] if form.short.width else ()
        gauge = Gauge(seed, form.spans, form.rarity, depth, *short)
        for chunk in chunks:
            gauge.feed(chunk)
        self.sketches = [Sketch(*gauge.sketch(*each)) for each in form.sketched]
        self._landmarks = [array("Q", gauge.landmarks(span)) for span in range(form.spans)]

    def novelty(self) -> float:
        """The share of the sequence that does not repeat some other of it, by the second length."""
        samples, _, distinct = self.sketches[min(1, self._form.spans - 1)]
        return (distinct + 1) / (samples + 1)

    def excesses(self, theirs: list[Sketch]) -> list[Excess]:
        sketches = zip(self.sketches, theirs, self._form.sketched, strict=True)
        return [_excess(ours, their, *form[2:]) for ours, their, form in sketches]

    def suspects(self, span: int, theirs: list[Sketch]) -> list[int]:
        """The ends of some windows that are likely lacking: each is alone in a flipped bit."""
        strata, width, pairs = self._form.strata, self._form.width, self._landmarks[span]
        by_bit: dict[int, dict[int, int]] = defaultdict(dict)
        for mixed, end in zip(pairs[::2], pairs[1::2], strict=True):
            stratum = min((mixed & -mixed).bit_length(), strata) - 1 if mixed else strata - 1
            by_bit[stratum * width + ((mixed >> 32) * width >> 32)][mixed] = end
        flipped = _flipped(self.sketches[span], theirs[span])
        alone = (ends for bit, ends in by_bit.items() if len(ends) == 1 and flipped >> bit & 1)
        return sorted(end for ends in alone for end in ends.values())


def _excess(ours: Sketch, theirs: Sketch, strata: int, width: int) -> Excess:
    flipped, mask = _flipped(ours, theirs), (1 << width) - 1
    flips = [(flipped >> at * width & mask).bit_count() for at in range(strata)]
    estimate = _estimate(flips, width, ours.samples + theirs.samples)
    return Excess(*estimate, ours.samples - theirs.samples)


def _flipped(ours: Sketch, theirs: Sketch) -> int:
    return int.from_bytes(ours.parities, "little") ^ int.from_bytes(theirs.parities, "little")


def _estimate(flips: list[int], width: int, samples: int) -> tuple[float, float]:
    """Return how many samples differ, and the standard deviation of the logarithm of that."""
    # Were the candidates cut off at what can be, the error would seem smaller than it is.
    least, most = sum(flips), 2 * max(samples, sum(flips))
    if least < width / 8:  # so few samples hardly ever share a bit
        return least, 1 / width
    logs = [log(least) + _STEP * step for step in range(int(log(most / least) / _STEP) + 1)]
    scores = [_log_likelihood(exp(each), flips, width) for each in logs]
    best = max(scores)
    weights = [exp(score - best) for score in scores]
    mean = sum(map(float.__mul__, logs, weights)) / sum(weights)
    spread = sum(w * (each - mean) ** 2 for each, w in zip(logs, weights, strict=True))
    return exp(mean), sqrt(spread / sum(weights))


def _log_likelihood(differing: float, flips: list[int], width: int) -> float:
    score = 0.0
    for stratum, count in enumerate(flips, 1):
        chance = -expm1(-2 * differing / width / 2 ** min(stratum, len(flips) - 1)) / 2
        score += count * log(chance) + (width - count) * log(1 - chance)
    return score
