"""The receiver's judgement in a ladder's round: what to gauge, and how hard to search."""

from collections.abc import Sequence
from math import inf, log2, sqrt

from vsync_cli.codes import gauge, ladder
from vsync_cli.codes.gauge import GaugeForm
from vsync_cli.codes.ladder import Shape
from vsync_cli.engine.conversation_end import End
from vsync_cli.engine.interface import Pair, Range, Rounds, merged
from vsync_cli.engine.one_round.ladder_messages import Guess, Request, Role
from vsync_cli.engine.pieces import Piece
from vsync_cli.engine.planners.costs import Prices
from vsync_cli.engine.planners.experience import TRIED_SYNDROMES, TRIED_VT
from vsync_cli.engine.planners.ladder_choice import SAFETY_BITS
from vsync_cli.engine.questions import GUESS_BITS

LEAST_SIZE = 1 << 14  # below this a gauge costs about as much as it saves
# How many rounds plain splitting needs to be the cheaper, for a sequence of so many levels. The
# line was drawn through where the two crossed, on text, tables, programs and images of 1 to 64 MB.
FREE_LEVELS = 18  # a few rounds split this many as cheaply as a ladder does
ROUNDS_BY_LEVEL = 4  # for each level beyond
# The most that a round can take before a split costs more than a ladder. The two cross between this
# and 5, and in doubt the ladder is taken: it alone cannot cost more than fewer rounds did.
LEVELS_BY_ROUND = 4.5
SLOW_LINK = Prices(second=1e6, round=0)  # whoever counts rounds has a slow link, and time to spare
MOST_SAMPLES_LOG = 18  # of each length; they take memory and time to sort
COMMONEST = 5  # no more than one window in 2**this is sampled
WIDTH_BY_ROOT = 1 / 12  # of the size. A wider gauge thins the margins of a ladder that grows too.
NARROWEST, WIDEST = 16, 512  # bits in a stratum, for errors of 33 % and 6 %
LONG_PREFIX = 1 << 14  # a shorter old self is not worth a guess
CROWDING = 4  # blocks that all stay open at a halving are taken to hold 2**this edits each
LONE_EDITS = 1.25  # in an open block where the last halving added none: some hold two
SPARE_RATIO = 4  # more old content than this beside the new would drown the gauge
BLIND_SEARCH_SECONDS = 1e-9  # for each byte of the old sequence
FOUND_ELSEWHERE = 1 / 8  # of what such a search may find, until one has been tried


def choose_gauge(
    pairs: Sequence[Pair], rounds: Rounds, prices: Prices | None, hash_bits: int | None = None
) -> "GaugeChoice | None":
    """None if ordinary rounds will do better. `prices` are given under "auto" on a long link."""
    size = sum(pair.size for pair in pairs if pair.old_start < pair.old_stop)
    if size < (LEAST_SIZE if hash_bits is None else 1) or rounds == "max":
        return None
    if rounds == "auto":  # two round trips may cost more than the whole
        return GaugeChoice(0, prices, hash_bits) if prices and 4 * size > prices.round else None
    levels = log2(size / ladder.UNIT)
    if rounds > max((levels - FREE_LEVELS) * ROUNDS_BY_LEVEL, levels / LEVELS_BY_ROUND, 1):
        return None
    return GaugeChoice(rounds - 1, SLOW_LINK, hash_bits)


class GaugeChoice:
    def __init__(self, rounds_after: int, prices: Prices, hash_bits: int | None = None) -> None:
        self._rounds_after, self._prices, self._hash_bits = rounds_after, prices, hash_bits
        self._searched_at = ladder.MAX_LEVEL + 2
        self._hope = FOUND_ELSEWHERE
        self.sized = inf  # how many pairs have sizes that are sure; a guess needs a sure place

    def request(
        self, pieces: Sequence[Range], pairs: Sequence[Pair], end: End
    ) -> tuple[Request, list[Range]]:
        """And the ranges of the old sequence to gauge."""
        paired = merged((pair.old_start, pair.old_stop) for pair in pairs)
        spare = end.tape_size - sum(stop - start for start, stop in paired)
        roles, guesses, unpaired = [], [], 0
        for (start, _), (size, old_start, old_stop) in zip(pieces, pairs, strict=True):
            if not (prefix := old_stop - old_start):
                roles.append(Role.CLIMBED if spare else Role.LEFT_OUT)
                unpaired += size
            elif LONG_PREFIX <= prefix < size and len(roles) < self.sized:  # perhaps appended to
                check = end.tape.check(start, start + prefix, old_start - start)
                roles.append(Role.GUESSED)
                guesses.append(Guess(prefix, check % 2**GUESS_BITS))
            else:
                roles.append(Role.CLIMBED)
        size = sum(
            pair.size for pair, role in zip(pairs, roles, strict=True) if role is not Role.LEFT_OUT
        )
        second, round = int(self._prices.second), int(self._prices.round)
        advice = self._rounds_after, round, second, self._hash_bits or 0
        gauged = [(0, end.tape_size)] if spare <= SPARE_RATIO * unpaired else paired
        return Request(_form(size), roles, guesses, *advice), gauged

    def radius(self, shape: Shape, hash_bits: int) -> int:
        """How far from a neighbour a match may be, if all such tests are rarely to be fooled."""
        return int(2 ** (hash_bits - SAFETY_BITS) / (2 * sum(shape.counts)))

    def searches_everywhere(self, level: int, growth: int, old_size: int) -> bool:
        """What was copied lies where a match does. It shows as open blocks that grow in number."""
        hoped = 8 * growth * (ladder.UNIT << level) * self._hope
        is_worth_it = hoped > old_size * BLIND_SEARCH_SECONDS * self._prices.second
        return is_worth_it and level <= self._searched_at - 2

    def judge(self, piece: Piece, blocks: float, growth: float, *, is_final: bool) -> None:
        """Tells later rounds what to expect of a run of open blocks.

        The more the last level added to those, the thicker the edits lie. Where a whole ladder
        stopped, its sender found that nothing is left to gain.
        """
        piece.edits = piece.size if is_final else blocks * LONE_EDITS * growth**CROWDING
        piece.tried = TRIED_VT | TRIED_SYNDROMES if is_final else 0

    def note_search(self, level: int, found_share: float) -> None:
        self._searched_at, self._hope = level, (self._hope + found_share) / 4


def _form(size: int) -> GaugeForm:
    size = max(size, 16 * ladder.UNIT)
    rarity = min(max(size.bit_length() - MOST_SAMPLES_LOG, COMMONEST), gauge.MAX_RARITY)
    width = min(WIDTH_BY_ROOT * sqrt(size), WIDEST)
    width = 8 * round(max(width, NARROWEST) / 8)
    spans = int(log2(size / 16 / ladder.UNIT)) // gauge.SPAN_LEVELS + 1
    strata = max(round(log2(8 * (size >> rarity) / width)), 1)
    return GaugeForm(
        min(spans, gauge.MAX_SPANS), rarity, strata, width, width // 32 * 8 * (width >= 64)
    )
