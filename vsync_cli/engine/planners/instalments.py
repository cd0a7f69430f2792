"""How many Reed-Solomon syndromes the aligned tiles get, in each of their two instalments.

A codeword's errors are taken to be a Poisson count. The sender sizes the first instalment so that
both together are least. The receiver sizes the second, which must hardly ever fall short.
"""

from bisect import bisect_left
from collections.abc import Sequence
from math import ceil, exp, lgamma, log, sqrt

from vsync_cli.codes import hamming
from vsync_cli.codes.hamming import Strata
from vsync_cli.codes.interleaving import WORD, Decoder, Interleaving
from vsync_cli.codes.reed_solomon import MAX_SYNDROMES, MAX_WORDS, WORD_BITS
from vsync_cli.engine.one_round.ladder_messages import ALIGNED_DRAWS, MAX_SYNDROMES_SENT, Aligned
from vsync_cli.engine.planners.tile_estimates import Selection
from vsync_cli.named_tuples import NamedTuple

SHORTFALL = 2**-12  # the chance that the second instalment leaves any codeword open
MOST_ERRORS = 1 << 19  # bounds the memory that their patches take
LOAD = 16  # errors in a codeword. More would need thinner margins, but time in proportion.
FEWEST_CODEWORDS = 32  # a vector holds so many, and a page that was overlooked spreads over them
FEWEST_SYNDROMES = 2  # one cannot even vouch for a codeword that has no error
_GRID = 1.02  # between the numbers of errors that are weighed
_NEGLIGIBLE = 20  # the logarithm of how much less likely than the likeliest


class Offer(NamedTuple):
    aligned: Aligned
    bits: float  # expected, of both instalments
    work: float  # expected syndromes for each word


def first_instalment(selection: Selection, tile_size: int, size: int) -> Offer:
    """Plan the code for the `size` bytes that would be aligned in the selected tiles."""
    words, wrong = -(-size // WORD), selection.wrong
    codewords = max(-(-words // MAX_WORDS), ceil(wrong / LOAD), FEWEST_CODEWORDS)
    interleaving, load = Interleaving(0, size, codewords), wrong / codewords
    enough = _fewest(interleaving, 0, [(load, codewords)])

    def expected(syndromes: int) -> float:
        return syndromes + _beyond(interleaving.capacity(syndromes), load) * (enough - syndromes)

    first = min(range(FEWEST_SYNDROMES, enough + 1), key=expected)
    # The estimator must reach far enough to count a few tiles that are wholly wrong.
    reach = max(ALIGNED_DRAWS[0] * wrong / 2, 8 * tile_size)
    order = min(int(reach).bit_length(), hamming.MAX_ORDER)
    width = 8 * min(max(round(sqrt(wrong) / 2), 8), 128)
    aligned = Aligned(selection.tiles, codewords, first, order, width)
    bits = codewords * (WORD_BITS * expected(first) + 1) + 8 * aligned.strata.size
    return Offer(aligned, bits, expected(first))


def second_instalment(
    interleaving: Interleaving, decoder: Decoder, strata: Strata, flips: Sequence[int]
) -> int:
    """Return how many more syndromes each open codeword needs; 0 if they would be too many.

    The decoded codewords tell how many errors there are. If few were decoded, the sketch does.
    """
    codewords, still_open = interleaving.codewords, len(decoder.open)
    capacity = interleaving.capacity(decoder.syndromes)

    def by_codewords(load: float) -> float:
        decoded = decoder.errors * log(load) - (codewords - still_open) * load
        return decoded + still_open * log(_beyond(capacity, load))

    least = max(decoder.errors + still_open * (capacity + 1), 1) / codewords / 2
    grid = [least * _GRID**step for step in range(ceil(log(MAX_SYNDROMES / least, _GRID)))]
    (by_sketch,) = strata.log_likelihoods([flips], [load * codewords for load in grid])
    scores = {load: by_codewords(load) + each for load, each in zip(grid, by_sketch, strict=True)}
    best = max(scores.values(), default=0)
    weights = {load: exp(each - best) for load, each in scores.items() if each > best - _NEGLIGIBLE}
    scale = still_open / sum(weights.values(), 1e-30)
    loads = [(load, scale * weight / _beyond(capacity, load)) for load, weight in weights.items()]
    more = _fewest(interleaving, decoder.syndromes, loads) - decoder.syndromes
    is_possible = (
        decoder.syndromes + more <= MAX_SYNDROMES and more * still_open <= MAX_SYNDROMES_SENT
    )
    return more if is_possible and max(weights, default=0) * codewords <= MOST_ERRORS else 0


def _fewest(interleaving: Interleaving, had: int, loads: list[tuple[float, float]]) -> int:
    """Return the fewest syndromes that are enough, for so many codewords at each mean load."""

    def is_enough(syndromes: int) -> bool:
        capacity = interleaving.capacity(syndromes)
        return sum(weight * _beyond(capacity, load) for load, weight in loads) <= SHORTFALL

    return bisect_left(range(MAX_SYNDROMES + 1), True, had + 1, key=is_enough)


def _beyond(errors: int, mean: float) -> float:
    """Return the chance that a Poisson count with this mean is more than `errors`."""
    if errors < 0 or errors < mean - 8 * sqrt(mean):
        return 1.0
    at = errors + 1
    total = term = exp(at * log(max(mean, 1e-9)) - mean - lgamma(at + 1))
    while term > total * 1e-4 or at < mean:
        at += 1
        term *= mean / at
        total += term
    return min(max(total, 1e-300), 1.0)
