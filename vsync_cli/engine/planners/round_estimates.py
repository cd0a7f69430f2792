"""One round as the tuned planner sees it: the kinds of open pieces, and what splitting costs."""

from collections.abc import Callable
from functools import partial
from math import ceil, log2

from vsync_cli.codes.align import LOST, SURE
from vsync_cli.codes.anchor import MAX_ANCHOR_BITS, liveliness
from vsync_cli.codes.tape import Tape
from vsync_cli.engine.alphabet import Alphabet
from vsync_cli.engine.literal_price import shrinks_to, stream_power
from vsync_cli.engine.pieces import Piece, Situation
from vsync_cli.engine.planners.costs import PART_SECONDS, PIECE_SECONDS, Prices, Splitting
from vsync_cli.engine.planners.experience import NEAR, Experience
from vsync_cli.named_tuples import NamedTuple

# All by trial, but for the limits.
INSTRUCTION_BITS = 3  # what a part's flag and question cost, on average
SEARCH_MARGIN = 9  # an anchor's bits beyond those that tell all old places apart
SCOUTING = 0.03  # the share of what is at stake that may go to finding out whether a code pays
ADRIFT = 0.25  # how much of a piece that no anchor has found may yet be there, at best
HALF_LOST = 0.75  # and of a piece with one edge found
COPIED = 1 / 16  # and of one that has grown to many times its size
CHEAPEST_LITERAL = 0.02  # of its own size
HARDER = 1.4  # literals that a quick sample shrinks to r go on to about r to this power
LONGEST_SPLICE = 1 << 15
DULL = 0.6  # of the liveliness of noise
LEAST_LIVELINESS = 0.05  # even a run of zeros costs something
_SAMPLES, _SAMPLE_BYTES = 128, 1024
_SHORT = 1 << 14  # a longer piece is taken to be like the average


class Kind(NamedTuple):
    """Open pieces that are alike enough to be asked the same. The first stands for them all."""

    pieces: list[Piece]
    size: int  # the largest
    gap: int
    edits: float
    sure: bool
    worth: float  # the bits of literals that splitting could narrow down
    stake: float  # the bits of literals that it might save
    costs: list[float]  # to finish by splitting in 0, 1, 2... rounds, beyond what is lost anyway

    def cost(self, rounds: int) -> float:
        return self.costs[rounds] if rounds < len(self.costs) else self.costs[-1]


class Budget(NamedTuple):
    prices: Prices
    rounds: int  # that are left
    auto: bool  # fewer may be cheaper
    patient: bool
    check_bits: int


def anchor_margin(expected: bool) -> int:
    """An anchor's bits beyond those that tell the likely places apart; more if it may be absent."""
    return 4 if expected else 6


class Estimates:
    def __init__(
        self, pieces: list[Piece], situation: Situation, experience: Experience, budget: Budget
    ):
        self.alphabet = situation.alphabet
        self.old_size = situation.old_size
        self.experience = experience
        self.prices = budget.prices
        self.patient, self.auto = budget.patient, budget.auto
        self.check_bits = budget.check_bits
        self.first, self.last = not situation.rounds, budget.rounds == 1
        self.lanes = situation.lanes
        self.scarce = budget.rounds <= 3  # too few to send scouts ahead
        sample = _sample(pieces, situation)
        self.literal = _literal_cost(sample, self.alphabet, _power(pieces, budget))  # for a symbol
        self._liveliness = liveliness(sample)
        self.dull = self._liveliness < DULL * (1 - 2**-situation.alphabet.bits)  # long runs abound
        self.search_bits = min(situation.old_size.bit_length() + SEARCH_MARGIN, MAX_ANCHOR_BITS)
        self.handling = PIECE_SECONDS * budget.prices.second
        cut = budget.check_bits + self.anchor_bits(0, True) + INSTRUCTION_BITS
        self.splitting = Splitting(cut + PART_SECONDS * budget.prices.second, self.handling)
        self.exact_gaps = NEAR if self.first and not self.patient else LONGEST_SPLICE
        richness = partial(self._richness, situation.old) if self.dull else None
        groups = _grouped(pieces, self.exact_gaps, richness)
        self.kinds = [self._kind(alike, 2 ** key[0]) for key, alike in groups.items()]
        self.rounds = self._best_rounds(budget.rounds) if budget.auto else budget.rounds  # to go

    def anchor_bits(self, gap: int, expected: bool) -> int:
        bits = log2(gap + 2 * self.experience.drift + 1) + anchor_margin(expected)
        rounded = ceil(bits) if bits < 8 else 2 * ceil(bits / 2)  # for fewer distinct questions
        return min(rounded, self.search_bits)

    def _richness(self, old: Tape, piece: Piece) -> int:
        """The power of two by which a short piece's literals cost more than the average."""
        if piece.size > _SHORT or not piece.sure:
            return 0
        had = old.read(piece.start + piece.left.offset, piece.stop + piece.left.offset)
        return round(
            log2((liveliness(had) + LEAST_LIVELINESS) / (self._liveliness + LEAST_LIVELINESS))
        )

    def _kind(self, pieces: list[Piece], richness: float) -> Kind:
        piece = pieces[0]
        size = max(each.stop - each.start for each in pieces)
        worth = size * min(self.literal * richness, self.alphabet.bits)
        if not self.old_size:
            worth = stake = 0.0
        elif piece.sure and piece.gap <= piece.size:  # what it grew by is new, or was copied
            stake = worth * max(1 - max(piece.gap, 0) / piece.size, COPIED)
        elif SURE in (piece.left.state, piece.right.state):  # one edge lost, or a block moved
            stake = worth * HALF_LOST
        else:
            hope = max(ADRIFT, self.experience.searches.share(0))
            stake = worth = worth * hope / max(1, piece.lost)
        gap = piece.gap if piece.left.state != LOST != piece.right.state else 0
        costs = [min(stake, cost) for cost in self.splitting.costs(worth, piece.edits)]
        return Kind(pieces, size, gap, piece.edits, piece.sure, worth, stake, costs)

    def _best_rounds(self, most: int) -> int:
        """How many more rounds make the whole cheapest."""
        best, least = 0, sum(len(kind.pieces) * kind.stake for kind in self.kinds)
        for rounds in range(1, min(most + 1, max(len(kind.costs) for kind in self.kinds))):
            total = rounds * self.prices.round
            if total >= least:
                break
            total += sum(len(kind.pieces) * kind.cost(rounds) for kind in self.kinds)
            if total < least:
                best, least = rounds, total
        return best


def _grouped(
    pieces: list[Piece], exact: int, richness: Callable[[Piece], int] | None
) -> dict[tuple[int, ...], list[Piece]]:
    groups: dict[tuple[int, ...], list[Piece]] = {}
    for piece in pieces:
        left, right, ask = piece.left, piece.right, piece.ask
        gap = left.offset - right.offset if left.state != LOST != right.state else 0
        if gap < -NEAR or gap > exact:  # only a splice needs to know a gap exactly
            gap = (1 << gap.bit_length()) * (1 if gap > 0 else -1)
        key = (
            richness(piece) if richness else 0,
            (piece.stop - piece.start - 1).bit_length(),
            gap,
            left.state,
            right.state,
            int(4 * log2(piece.edits - 0.98)),  # finest near 1, where codes begin to pay
            piece.lost.bit_length(),
            piece.tried,
            piece.blind,
            ask.question.syndromes if ask.parts == 1 else -1,
        )
        groups.setdefault(key, []).append(piece)
    return groups


def _sample(pieces: list[Piece], situation: Situation) -> bytes:
    """The old symbols at the open pieces: the best guess at what the new ones are like."""
    samples = max(_SAMPLES // situation.lanes, _SAMPLES // 4)
    chosen = pieces[:: -(-len(pieces) // samples)]
    length = _SAMPLE_BYTES * situation.alphabet.per_byte
    places, longest = samples // len(chosen), max(piece.size for piece in chosen)
    # Few short pieces are widened, or they would seem not to compress at all.
    length = max(min(length, longest), 32 * length // len(chosen) // places)
    wished = (
        piece.start + piece.left.offset + piece.size * at // places
        for piece in chosen
        for at in range(places)
    )
    starts = {max(0, min(start, situation.old_size - length)) for start in wished}
    parts, done = [], 0
    for start in sorted(starts):
        stop = min(start + length, situation.old_size)
        parts.append(situation.old.peek(max(start, done), stop))
        done = stop
    return b"".join(parts)


def _power(pieces: list[Piece], budget: Budget) -> float:
    """Literals that a quick sample shrinks to r go on to r to this power.

    A long stream's gain is counted on only once the sample holds whole pieces: to give up long
    ones on a poor guess is dear.
    """
    if not budget.patient:
        return HARDER if budget.auto else 1
    size = sum(piece.size for piece in pieces)
    if size > len(pieces) * _SAMPLE_BYTES:
        return 1
    return stream_power(size, _SAMPLES * _SAMPLE_BYTES)


def _literal_cost(sample: bytes, alphabet: Alphabet, power: float) -> float:
    ratio: float = shrinks_to(alphabet.pack(sample)) ** power
    return alphabet.bits * max(ratio, CHEAPEST_LITERAL)
