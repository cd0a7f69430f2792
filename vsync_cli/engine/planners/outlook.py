"""One round as the tuned planner sees it: the kinds of open pieces, and what splitting costs."""

from math import ceil, log2
from typing import NamedTuple

from vsync_cli.codes.anchor import MAX_ANCHOR_BITS
from vsync_cli.engine.literals import compressed_size
from vsync_cli.engine.pieces import SURE, Piece, Scene
from vsync_cli.engine.planners.costs import PART_SECONDS, PIECE_SECONDS, Prices, Splitting

INSTRUCTION_BITS = 3  # what a part's flag and question cost, on average
ANCHOR_MARGIN = 3  # bits beyond those that tell the likely places apart
SEARCH_MARGIN = 6
MARGINAL = 0.5  # a byte beside a literal adds less to the stream than the average byte does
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


class Outlook:
    def __init__(
        self, pieces: list[Piece], scene: Scene, prices: Prices, drift: int, check_bits: int
    ) -> None:
        self.alphabet, self.old_size, self.prices = scene.alphabet, scene.old_size, prices
        self.old, self.drift, self.check_bits = scene.old, drift, check_bits
        self.literal = _literal_cost(pieces, scene)  # bits for a symbol
        self.search_bits = min(scene.old_size.bit_length() + SEARCH_MARGIN, MAX_ANCHOR_BITS)
        self.handling = PIECE_SECONDS * prices.second
        self.rounds = 0  # to finish in
        cut = check_bits + self.anchor_bits(0) + INSTRUCTION_BITS
        self.splitting = Splitting(cut + PART_SECONDS * prices.second, self.handling)
        self.kinds = [self._kind(alike) for alike in _grouped(pieces)]

    def anchor_bits(self, gap: int) -> int:
        bits = log2(abs(gap) + 2 * self.drift + 1) + ANCHOR_MARGIN
        return min(2 * ceil(bits / 2), self.search_bits)  # few sizes, so few distinct questions

    def _kind(self, pieces: list[Piece]) -> Kind:
        piece = pieces[0]
        size = max(each.stop - each.start for each in pieces)
        worth = size * self.literal * (MARGINAL if self.alphabet.bits > 1 else 1)
        if not self.old_size:
            worth = stake = 0.0
        elif piece.sure:
            stake = worth * max(1 - piece.gap / piece.size, 1 / 64)
        elif SURE in (piece.left.state, piece.right.state):
            stake = worth * 0.75
        else:
            stake = worth = worth / (piece.lost + 1)
        return Kind(pieces, size, piece.gap, piece.edits, piece.sure, worth, min(stake, worth))

    def cost(self, kind: Kind, rounds: int) -> float:
        """What one such piece costs to finish by splitting, beyond what is lost in any case."""
        return min(kind.stake, self.splitting.cost(kind.worth, kind.edits, rounds))

    def best_rounds(self, most: int) -> int:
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
            left.offset - right.offset if left.state == SURE == right.state else 0,
            left.state,
            right.state,
            int(4 * log2(piece.edits - 0.98)),
            piece.lost.bit_length(),
            piece.tried,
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
