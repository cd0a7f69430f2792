"""When to ask for Reed-Solomon syndromes, and how many.

Syndromes do not compress and a failed instalment is lost, so they are asked of every aligned piece
only while they have been saving bits. Until then a few scouts find out whether they would.
"""

from itertools import pairwise
from math import log2, sqrt

from vsync_cli.codes.patch import Patch
from vsync_cli.codes.reed_solomon import WORD_BITS
from vsync_cli.engine.pieces import Attempt, Piece
from vsync_cli.engine.planners.costs import SYNDROME_SECONDS
from vsync_cli.engine.planners.experience import ALIGNED, TRIED_SYNDROMES
from vsync_cli.engine.planners.round_estimates import SCOUTING, Estimates, Kind

LONGEST_BITS = 1 << 19
INSTALMENTS = (2, 4, 6, 8, 10, 12, 16, 20, 24, 30, 36, 44, 54, 66, 80, 100, 128)
MOST_SCOUTS = 32
# By trial:
FADE = 0.3  # of the gain so far is kept when new results come
WORDS_BY_DOUBLING = 1.5  # a wrong piece of twice the size has so many times the wrong words
MOST_BY_TYPICAL, MOST_BEYOND = 6, 8  # syndromes for each typical word, and more, before giving up
OVERSHOOT = 6  # syndromes that an impatient instalment has beyond those that were needed
CUTS_TO_ISOLATE = 1.5  # two edits, on average: half of all cuts leave them together
_APART = 16  # bytes between wrong words, for them to count as separate edits


class SyndromeChoice:
    def __init__(self) -> None:
        self._gain = 0.0  # bits saved lately, beside splitting and splicing
        self._words: dict[int, list[int]] = {}  # in each piece mended, by its size class
        self._setbacks = 0  # rounds in which the scouts lost
        self._rate = self._due = 0.0  # scouts for each piece, and those not yet sent

    def learn(self, attempts: list[Attempt], estimates: Estimates) -> None:
        results = [(piece, patches) for piece, _, patches in attempts if _had(piece)]
        self._gain *= FADE if results else 1
        for piece, patches in results:
            asked, size = _had(piece), piece.size
            if patches:
                self._words.setdefault((size - 1).bit_length(), []).append(len(patches))
                spent = min(asked, 2 * len(patches) + (1 if estimates.patient else OVERSHOOT))
                self._gain += _otherwise(size, patches, estimates) - _cost(spent, size, estimates)
            elif asked >= self._most(size, piece.edits, estimates):
                self._gain -= _cost(asked, size, estimates)
                piece.tried |= TRIED_SYNDROMES
        self._setbacks += bool(results) and self._gain < 0
        self._rate, self._due = self._scouting_rate(estimates), 0.0

    def _scouting_rate(self, estimates: Estimates) -> float:
        """Scouts are spread over all kinds alike, or they would speak for one corner only."""
        kinds = [kind for kind in estimates.kinds if _eligible(kind, estimates)]
        if estimates.rounds < 2 or not kinds:
            return 0
        pieces = at_stake = cost = 0.0
        for kind in kinds:
            count, now = len(kind.pieces), kind.cost(estimates.rounds)
            delay = kind.cost(estimates.rounds - 1) - now
            most = self._most(kind.size, kind.edits, estimates)
            pieces, at_stake = pieces + count, at_stake + count * now
            cost += count * (_cost(most, kind.size, estimates) + delay)
        allowance = max(SCOUTING * at_stake / (1 + self._setbacks / 4), estimates.prices.round)
        return min(1, allowance / cost, MOST_SCOUTS / pieces if estimates.patient else 1)

    def _typical(self, size: int, edits: float) -> float:
        """The wrong words in a piece, by those of its size or else of the next larger."""
        size_class = (size - 1).bit_length()
        for larger in range(size_class, 21):
            if seen := self._words.get(larger):
                recent = seen[-256:]
                return max(
                    sum(recent) / len(recent) / WORDS_BY_DOUBLING ** (larger - size_class), 1
                )
        return 2 * edits

    def _most(self, size: int, edits: float, estimates: Estimates) -> int:
        most = MOST_BY_TYPICAL * self._typical(size, edits) + MOST_BEYOND
        most = min(most, size * estimates.literal / WORD_BITS / 4)
        return max((count for count in INSTALMENTS if count <= most), default=0)

    def ask(self, kind: Kind, estimates: Estimates) -> tuple[int, int]:
        """How many syndromes, and of how many of these pieces."""
        piece, everyone = kind.pieces[0], len(kind.pieces)
        if not _eligible(kind, estimates):
            return 0, 0
        had = _had(piece)
        typical = self._typical(kind.size, kind.edits)
        most = self._most(kind.size, kind.edits, estimates)
        if had >= most:
            return 0, 0
        if had or self._gain > 0:
            # Two for a word, and three deviations that the rounds left share.
            ample = 2 * (typical + (3 * sqrt(typical) + 1) / sqrt(estimates.rounds))
            least = max(had + 1, typical) if estimates.patient else max(2 * had, ample)
            return min(
                most, next((count for count in INSTALMENTS if count >= least), most)
            ), everyone
        scouts, self._due = divmod(self._due + self._rate * everyone, 1)
        return most, min(int(scouts), everyone)


def _had(piece: Piece) -> int:
    return piece.ask.question.syndromes if piece.ask.parts == 1 else 0


def _eligible(kind: Kind, estimates: Estimates) -> bool:
    if kind.gap or not kind.sure or kind.pieces[0].tried & TRIED_SYNDROMES:
        return False
    return estimates.alphabet.span <= kind.size <= LONGEST_BITS // estimates.alphabet.bits


def _cost(syndromes: int, size: int, estimates: Estimates) -> float:
    seconds = syndromes * size / estimates.alphabet.per_byte * SYNDROME_SECONDS
    return syndromes * WORD_BITS + seconds * estimates.prices.second + estimates.handling


def _otherwise(size: int, patches: list[Patch], estimates: Estimates) -> float:
    """What these edits would have cost by splitting down to literals, or down to splices."""
    alphabet, splitting = estimates.alphabet, estimates.splitting
    apart = _APART * alphabet.per_byte
    edits = 1 + sum(b.place - a.place > apart for a, b in pairwise(patches))
    wrong = (2 * len(patches) - edits) * alphabet.per_byte
    literals = splitting.costs(size * estimates.literal, edits)[: estimates.rounds + 2][-1]
    isolating = (edits - 1) * CUTS_TO_ISOLATE * (splitting.cut + 2 * splitting.piece)
    splices = edits * (log2(size / edits) + splitting.cut + splitting.piece) + wrong * alphabet.bits
    trust = estimates.experience.splices(ALIGNED)[-1][1]
    literals += wrong * estimates.literal
    return min(literals, isolating + splices + (1 - trust) * literals)
