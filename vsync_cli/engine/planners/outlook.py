"""One round as the tuned planner sees it: the kinds of open pieces, and what splitting costs."""

from math import ceil, log2
from typing import NamedTuple

from vsync_cli.codes.anchor import MAX_ANCHOR_BITS
from vsync_cli.engine.literals import compressed_size
from vsync_cli.engine.pieces import LOST, SURE, Piece, Scene
from vsync_cli.engine.planners.costs import PART_SECONDS, PIECE_SECONDS, Prices, Splitting
from vsync_cli.engine.planners.experience import Experience

INSTRUCTION_BITS = 3  # what a part's flag and question cost, on average

SEARCH_MARGIN = 9  # an anchor's bits beyond those that tell all old places apart
SCOUTING = 0.03  # the share of what is at stake that may go to finding out whether a code pays
MARGINAL = 0.5  # a byte beside a literal adds less to the stream than the average byte does
ADRIFT = 0.25  # how much of a piece that no anchor has found may yet be there, at best
CHEAPEST_LITERAL = 0.02  # of its own size
_SAMPLES, _SAMPLE_BYTES = 128, 1 << 17


class Kind(NamedTuple):
    """Open pieces that are alike enough to be asked the same. The first stands for them all."""

    pieces: list[Piece]
    size: int  # the largest
    gap: int
    edits: float
    sure: bool
    worth: float  # the bits of literals that splitting could narrow down
    stake: float  # the bits of literals that it might save


class Terms(NamedTuple):
    prices: Prices
    rounds: int  # that are left
    auto: bool  # fewer may be cheaper
    patient: bool
    check_bits: int


def anchor_margin(expected: bool) -> int:
    """An anchor's bits beyond those that tell the likely places apart; more if it may be absent."""
    return 4 if expected else 6


class Outlook:
    def __init__(self, pieces: list[Piece], scene: Scene, experience: Experience, terms: Terms):
        self.alphabet, self.old_size, self.experience = scene.alphabet, scene.old_size, experience
        self.prices, self.patient, self.check_bits = terms.prices, terms.patient, terms.check_bits
        self.first, self.last = not scene.rounds, terms.rounds == 1
        self.scarce = terms.rounds <= 3  # too few to send scouts ahead
        self.literal = _literal_cost(pieces, scene)  # bits for a symbol
        self.search_bits = min(scene.old_size.bit_length() + SEARCH_MARGIN, MAX_ANCHOR_BITS)
        self.handling = PIECE_SECONDS * terms.prices.second
        cut = terms.check_bits + self.anchor_bits(0, True) + INSTRUCTION_BITS
        self.splitting = Splitting(cut + PART_SECONDS * terms.prices.second, self.handling)
        self.kinds = [self._kind(alike) for alike in _grouped(pieces)]
        self.rounds = self._best_rounds(terms.rounds) if terms.auto else terms.rounds  # to go

    def anchor_bits(self, gap: int, expected: bool) -> int:
        bits = log2(gap + 2 * self.experience.drift + 1) + anchor_margin(expected)
        return min(
            ceil(bits) if bits < 8 else 2 * ceil(bits / 2), self.search_bits
        )  # few sizes, so few distinct questions

    def _kind(self, pieces: list[Piece]) -> Kind:
        piece = pieces[0]
        size = max(each.stop - each.start for each in pieces)
        worth = size * self.literal * (MARGINAL if self.alphabet.bits > 1 else 1)
        if not self.old_size:
            worth = stake = 0.0
        elif piece.sure and piece.gap <= piece.size:
            stake = worth * max(1 - piece.gap / piece.size, 1 / 16)
        elif SURE in (piece.left.state, piece.right.state):
            stake = worth * 0.75
        else:
            stake = worth = worth * ADRIFT / max(piece.lost, 1)
        gap = piece.gap if piece.left.state != LOST != piece.right.state else 0
        return Kind(pieces, size, gap, piece.edits, piece.sure, worth, min(stake, worth))

    def cost(self, kind: Kind, rounds: int) -> float:
        """What one such piece costs to finish by splitting, beyond what is lost in any case."""
        return min(kind.stake, self.splitting.cost(kind.worth, kind.edits, rounds))

    def _best_rounds(self, most: int) -> int:
        """How many more rounds make the whole cheapest."""
        best, least = 0, sum(len(kind.pieces) * kind.stake for kind in self.kinds)
        for rounds in range(1, most + 1):
            total = rounds * self.prices.round
            if total >= least:
                break
            total += sum(len(kind.pieces) * self.cost(kind, rounds) for kind in self.kinds)
            if total < least:
                best, least = rounds, total
        return best


def _grouped(pieces: list[Piece]) -> list[list[Piece]]:
    groups: dict[tuple[int, ...], list[Piece]] = {}
    for piece in pieces:
        left, right, ask = piece.left, piece.right, piece.ask
        key = (
            (piece.stop - piece.start - 1).bit_length(),
            left.offset - right.offset if left.state != LOST != right.state else 0,
            left.state,
            right.state,
            int(4 * log2(piece.edits - 0.98)),
            piece.lost.bit_length(),
            piece.tried,
            piece.blind,
            ask.question.syndromes if ask.parts == 1 else -1,
        )
        groups.setdefault(key, []).append(piece)
    return list(groups.values())


def _literal_cost(pieces: list[Piece], scene: Scene) -> float:
    """The old symbols at the open pieces are the best guess at how the new ones will compress."""
    alphabet = scene.alphabet
    longest = max(piece.stop - piece.start for piece in pieces)
    chosen = pieces[:: -(-len(pieces) // _SAMPLES)]
    length = _SAMPLE_BYTES * alphabet.per_byte // _SAMPLES
    places = min(_SAMPLES // len(chosen), -(-longest // length))
    length = min(
        max(length, 8 * length // len(chosen) // places), max(longest, 32 * length // len(chosen))
    )
    starts = {
        max(
            0,
            min(
                piece.start + piece.left.offset + piece.size * at // places, scene.old_size - length
            ),
        )
        for piece in chosen
        for at in range(places)
    }
    parts, done = [], 0
    for start in sorted(starts):
        stop = min(start + length, scene.old_size)
        parts.append(scene.old.read(max(start, done), stop))
        done = stop
    sample = alphabet.pack(b"".join(parts))
    ratio = compressed_size(sample) / len(sample) if sample else 1
    return alphabet.bits * min(max(ratio, CHEAPEST_LITERAL), 1)
