"""When to ask for Reed-Solomon syndromes, and how many.

Syndromes do not compress and a failed instalment is lost, so they are asked of every aligned piece
only while they have been saving bits. Until then a few scouts find out whether they would.
"""

from itertools import pairwise
from math import log2, sqrt

from vsync_cli.codes.patch import Patch
from vsync_cli.codes.reed_solomon import WORD_BITS
from vsync_cli.engine.pieces import Attempt
from vsync_cli.engine.planners.costs import SYNDROME_SECONDS
from vsync_cli.engine.planners.experience import TRIED_SYNDROMES
from vsync_cli.engine.planners.outlook import SCOUTING, Kind, Outlook

LONGEST_BITS = 1 << 19
LADDER = (2, 4, 6, 8, 10, 12, 16, 20, 24, 30, 36, 44, 54, 66, 80, 100, 128)
FADE = 0.5
_APART = 16  # bytes between wrong words, for them to count as separate edits


class Instalments:
    def __init__(self) -> None:
        self._gain = 0.0  # bits saved lately, beside splitting and splicing
        self._words: dict[int, list[int]] = {}  # in each piece mended, by its size class
        self._failures = 0.0
        self._scouted = 0
        self._allowance = 0.0

    def learn(self, attempts: list[Attempt], outlook: Outlook) -> None:
        attempts = [
            a for a in attempts if a.piece.ask.question.syndromes and a.piece.ask.parts == 1
        ]
        if attempts:
            self._gain *= FADE
        for piece, _, patches in attempts:
            asked, size = piece.ask.question.syndromes, piece.size
            most = self._most(size, piece.edits, outlook)
            if patches:
                self._words.setdefault((size - 1).bit_length(), []).append(len(patches))
                spent = min(asked, 2 * len(patches) + (1 if outlook.patient else 6))
                self._gain += _otherwise(size, patches, outlook) - _cost(spent, size, outlook)
            elif asked >= most:
                self._gain -= _cost(asked, size, outlook)
                piece.tried |= TRIED_SYNDROMES
        aligned = [kind for kind in outlook.kinds if _eligible(kind, outlook)]
        at_stake = sum(len(kind.pieces) * outlook.cost(kind, outlook.rounds) for kind in aligned)
        self._allowance = max(SCOUTING * at_stake, outlook.prices.round) / (1 + self._scouted)
        self._scouted += self._gain < 0 and bool(attempts)

    def _typical(self, size: int, edits: float) -> float:
        """The wrong words in a piece, by those of its size or else of the next larger."""
        size_class = (size - 1).bit_length()
        for larger in range(size_class, 21):
            if seen := self._words.get(larger):
                recent = seen[-256:]
                return max(sum(recent) / len(recent) / 1.5 ** (larger - size_class), 1)
        return 2 * edits

    def _most(self, size: int, edits: float, outlook: Outlook) -> int:
        most = min(6 * self._typical(size, edits) + 8, size * outlook.literal / WORD_BITS / 4)
        return max((count for count in LADDER if count <= most), default=0)

    def ask(self, kind: Kind, outlook: Outlook) -> tuple[int, int]:
        """How many syndromes, and of how many of these pieces."""
        piece, everyone = kind.pieces[0], len(kind.pieces)
        if not _eligible(kind, outlook) or piece.tried & TRIED_SYNDROMES:
            return 0, 0
        had = piece.ask.question.syndromes if piece.ask.parts == 1 else 0
        typical, most = (
            self._typical(kind.size, kind.edits),
            self._most(kind.size, kind.edits, outlook),
        )
        if had >= most:
            return 0, 0
        if had or self._gain > 0:
            ample = 2 * (typical + 3 * sqrt(typical) + 1)
            least = max(had + 1, typical) if outlook.patient else max(2 * had, ample)
            if outlook.rounds < 2 and not had and outlook.cost(kind, 1) < 0.05 * kind.stake:
                return 0, 0  # a failure now would cost the whole piece
            return min(most, next((count for count in LADDER if count >= least), most)), everyone
        if outlook.rounds < 2:
            return 0, 0
        delay = outlook.cost(kind, outlook.rounds - 1) - outlook.cost(kind, outlook.rounds)
        cost = _cost(most, kind.size, outlook) + delay
        scouts = min(everyone, int(self._allowance / cost), everyone if not outlook.patient else 12)
        self._allowance -= scouts * cost
        return most, scouts


def _eligible(kind: Kind, outlook: Outlook) -> bool:
    return kind.sure and not kind.gap and kind.size * outlook.alphabet.bits <= LONGEST_BITS


def _cost(syndromes: int, size: int, outlook: Outlook) -> float:
    seconds = syndromes * size / outlook.alphabet.per_byte * SYNDROME_SECONDS
    return syndromes * WORD_BITS + seconds * outlook.prices.second + outlook.handling


def _otherwise(size: int, patches: list[Patch], outlook: Outlook) -> float:
    """What these edits would have cost by splitting down to literals, or down to splices."""
    alphabet, splitting = outlook.alphabet, outlook.splitting
    apart = _APART * alphabet.per_byte
    edits = 1 + sum(b.place - a.place > apart for a, b in pairwise(patches))
    wrong = (2 * len(patches) - edits) * alphabet.per_byte
    literals = splitting.cost(size * outlook.literal, edits, outlook.rounds + 1)
    isolating = (edits - 1) * 1.5 * (splitting.cut + 2 * splitting.piece)
    splices = edits * (log2(size / edits) + splitting.cut + splitting.piece) + wrong * alphabet.bits
    return min(literals + wrong * outlook.literal, 1.25 * (isolating + splices))
