"""The planner that vsync uses. For each kind of piece it takes the step that should cost least.

With rounds to spare it is *patient*: it splits in two, asks for an anchor only when it must, keeps
its checks short and audits them at the end. Otherwise it splits as widely as the rounds demand,
with checks that are unlikely to be fooled at all.

Here and in the modules that it uses, a number marked *by trial* was not derived. It is a value at
which the benchmark's byte counts were low, and its comment says what it estimates.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from math import ceil, log2, sqrt

from vsync_cli.codes.reed_solomon import MAX_SYNDROMES
from vsync_cli.codes.tape import LONG_TAPE
from vsync_cli.engine.interface import Rounds
from vsync_cli.engine.literals import WORTH_A_PROBE
from vsync_cli.engine.pieces import Piece, Situation
from vsync_cli.engine.planners.code_choice import CodeChoice
from vsync_cli.engine.planners.costs import (
    CHECK_SECONDS,
    FRUGAL,
    PART_SECONDS,
    PIECE_SECONDS,
    SEARCH_SECONDS,
    Prices,
)
from vsync_cli.engine.planners.experience import Experience
from vsync_cli.engine.planners.round_estimates import Budget, Estimates, Kind, anchor_margin
from vsync_cli.engine.planners.split_choice import NEARBY, SplitChoice
from vsync_cli.engine.planners.syndrome_choice import SyndromeChoice
from vsync_cli.engine.questions import (
    GUESS_BITS,
    LITERAL,
    MAX_CODED,
    MAX_FIELDS,
    WAIT,
    Ask,
    Question,
)

MOST_ROUNDS = 200
AUTO_ROUNDS = 24
PATIENT_ROUNDS = 40  # enough to halve any file down to its edits
PATIENT_ROUNDS_BY_HALVING, PATIENT_ROUNDS_FOR_CODES = 1.5, 2  # every other halving needs an anchor
# With nothing known, a file of n symbols is expected to hold this times n**EDITS_POWER edits, by
# the bits in a symbol: 18 in a megabyte, 93 in 64. By trial; a guess that is ten times off costs
# one round less than twice its best.
BLIND_EDITS, EDITS_POWER = {8: 0.07, 1: 0.25}, 0.4
FIRST_DRIFT_SHARE, MOST_FIRST_DRIFT, FIRST_BIT_DRIFT = 8, 4096, 4  # how far anchors lie, at first
SHORT_CHECK = 10  # by trial: each bit fewer doubles what the audit must find
LARGE_PART = 1 << 16  # bytes; by trial
LEAST_UNAUDITED_CHECK = 14
LONG_CHECK = 32  # once a check has been fooled
SAFETY_BITS = 8  # unaudited checks are fooled in about one round in 2**this
WORTH_AN_AUDIT = 0.02  # the chance that a check was fooled
LONG_PREFIX = 1 << 16  # worth a guess on any link, for it may be what an interrupted run left
GUESSES_FOR_A_WIN = 32  # most files that grew were not just appended to
GUESSES_LIKE_A_PIECE = 8  # in the time that they take
NOTABLE_SECONDS = 0.01  # a tenth of the quickest run
MOST_LANES = 6
LANE_SECONDS = 0.04  # of work and of the link's time, at least
MOST_THINNING, LOST_FOR_A_THINNING = 4, 64
MISSED_IF_THINNED = 1 / 8  # of what a search would save; by trial
SEARCH_DOUBT = 3  # a part that is found may yet not fit, and the link waits for a search
FARTHEST_LOOK = 1 << 16  # beyond that, one search for all lost anchors is quicker
MOST_STRETCHES = 1 << 19  # bounds memory


class Tuned:
    def __init__(
        self,
        rounds: Rounds,
        prices: Callable[[], Prices] = lambda: FRUGAL,
        check_bits: int | None = None,
        *,
        has_lanes: bool = True,
        matches_rsync: bool = False,
    ) -> None:
        """`check_bits` overrides the length of checks. The rest count under "auto" alone.

        `matches_rsync` has each file with a basis looked at as closely as rsync would, even where
        sending it whole would be quicker.
        """
        self._matches_rsync = matches_rsync and rounds == "auto"
        self._auto = rounds == "auto"
        self._has_lanes = has_lanes and self._auto
        self._prices = prices if self._auto else lambda: FRUGAL
        self._most = AUTO_ROUNDS if self._auto else MOST_ROUNDS
        if isinstance(rounds, int):
            self._most = min(rounds, MOST_ROUNDS)
        self._left = self._most
        self._check_bits = check_bits
        self._syndromes = SyndromeChoice()
        self._has_begun = False
        self._second = 0.0  # in bits, when the last round was planned
        self._experience: Experience
        self._estimates: Estimates

    def plan(self, pieces: list[Piece], situation: Situation) -> Sequence[Question]:
        self._left = max(self._most - situation.rounds, 0)
        situation = situation._replace(rounds=situation.rounds - situation.idle)
        if not pieces or not self._left or situation.stretches > MOST_STRETCHES:
            return [LITERAL] * len(pieces)
        sizes = sorted(piece.size for piece in pieces)
        halvings = log2(max(sizes[len(sizes) * 9 // 10] / situation.alphabet.span, 1))
        needed = PATIENT_ROUNDS_BY_HALVING * halvings + PATIENT_ROUNDS_FOR_CODES
        patient = not self._auto and self._left > min(needed, PATIENT_ROUNDS)
        if is_first := not self._has_begun:
            self._begin(pieces, situation, patient)
        self._experience.learn(situation.findings, is_patient=patient)
        self._second = self._prices().second
        if self._auto and not is_first and self._are_all_trifling(sizes[-1]):
            return [LITERAL] * len(pieces)
        if patient:
            self._experience.spans.look(pieces, situation)
        check_bits = self._check_bits or self._check_length(pieces, situation, patient)
        budget = Budget(
            self._prices().shared(situation.lanes), self._left, self._auto, patient, check_bits
        )
        estimates = self._estimates = Estimates(pieces, situation, self._experience, budget)
        self._syndromes.learn(situation.findings.attempts, estimates)

        splits = SplitChoice(estimates, self._matches_rsync)
        codes, chosen = CodeChoice(estimates), {}
        room = MAX_FIELDS // 2  # for the codes' numbers; the splits keep within the other half
        for kind in estimates.kinds:
            chosen.update(dict.fromkeys(kind.pieces, self._guarded(splits.choose(kind), kind)))
            free = kind.pieces
            for code, count in self._codes(kind, codes):
                count = min(count, len(free), room // (2 + code.splice + code.syndromes))
                room -= count * (2 + code.splice + code.syndromes)
                if count:
                    chosen.update(
                        spread := dict.fromkeys(free[:: len(free) // count][:count], code)
                    )
                    free = [piece for piece in free if piece not in spread]
        questions = [chosen[piece] for piece in pieces]
        if estimates.first:
            questions = self._opening(pieces, questions, situation)
        return self._in_lanes(questions) if self._has_lanes else questions

    def _are_all_trifling(self, longest: int) -> bool:
        """Whether even the longest piece takes less time to send than to ask about again."""
        return longest * self._estimates.literal < PIECE_SECONDS * self._second

    def _begin(self, pieces: list[Piece], situation: Situation, patient: bool) -> None:
        bytewise = situation.alphabet.bits > 1
        drift = min(max(piece.size for piece in pieces) // FIRST_DRIFT_SHARE, MOST_FIRST_DRIFT)
        self._experience = Experience(drift if bytewise else FIRST_BIT_DRIFT, bytewise)
        self._has_begun = True
        for piece in () if situation.rounds else pieces:
            if piece.sure and not patient:  # with no rounds to find out, expect many edits
                blind = BLIND_EDITS[situation.alphabet.bits] * piece.size**EDITS_POWER
                piece.edits = max(piece.edits, blind)

    def _check_length(self, pieces: list[Piece], situation: Situation, patient: bool) -> int:
        """One bit for each doubling of the checks that will be tested on wrong parts."""
        if self._left > PATIENT_ROUNDS:
            return SHORT_CHECK
        tests = sum(2 * piece.edits if situation.rounds else sqrt(piece.size) for piece in pieces)
        return max(
            LEAST_UNAUDITED_CHECK,
            ceil(log2(tests * situation.lanes * (1 if self._auto else self._most) + 1))
            + SAFETY_BITS,
        )

    def _guarded(self, split: Question, kind: Kind) -> Question:
        guard, search_bits = self._guard(kind.size, split.parts), self._estimates.search_bits
        if not (guard and (split.check or split.anchor)):
            return split
        return split._replace(
            check=split.check and split.check + guard,
            anchor=split.anchor and min(split.anchor + guard, search_bits),
        )

    def _guard(self, size: int, parts: int) -> int:
        """The bits to add to a short check or anchor: one for each doubling of a large part.

        Such parts are few, and chance is dear there. One that fools its check begins after the
        audit, alone. An anchor that is found by chance sets off a hunt on both its sides.
        """
        if self._check_bits or self._left <= PATIENT_ROUNDS:
            return 0
        step = size // (parts or 1) // self._estimates.alphabet.per_byte
        return (step // LARGE_PART).bit_length()

    def _codes(self, kind: Kind, codes: CodeChoice) -> Iterator[tuple[Question, int]]:
        """Yield each code to try, and on how many of the pieces."""
        estimates = self._estimates
        if estimates.rounds and kind.sure and estimates.alphabet.span <= kind.size <= MAX_CODED:
            syndromes, count = self._syndromes.ask(kind, estimates)
            yield Question(check=estimates.check_bits, syndromes=syndromes), count
            if count < len(kind.pieces):
                yield codes.choose(kind)

    def _opening(
        self, pieces: list[Piece], questions: list[Question], situation: Situation
    ) -> list[Question]:
        """Adds what only a first round needs."""
        estimates = self._estimates
        asking = GUESSES_FOR_A_WIN * (GUESS_BITS + estimates.handling / GUESSES_LIKE_A_PIECE)
        for index, (piece, question) in enumerate(zip(pieces, questions, strict=True)):
            # A file that grew may only have been appended to. Asking costs about a dozen bytes.
            prefix = piece.size - piece.gap
            dear = question.parts * estimates.splitting.cut > asking or prefix >= LONG_PREFIX
            may_pay = dear and not self._is_slow_to_guess(prefix, question)
            if may_pay and piece.sure and piece.gap > 0 and not estimates.patient:
                check = situation.old.check(piece.start, piece.start + prefix, piece.left.offset)
                guess = check % 2**GUESS_BITS
                questions[index] = question._replace(prefix=prefix, guess=guess, literal=0)
        idle = not estimates.prices.measured and set(questions) == {LITERAL}
        if (
            idle
            and sum(piece.size for piece in pieces) > WORTH_A_PROBE * situation.alphabet.per_byte
        ):
            questions[0] = WAIT
        return questions

    def _is_slow_to_guess(self, prefix: int, question: Question) -> bool:
        """Whether a guess takes notably longer to hash than a split's answers take to cross.

        An index spares the hashing.
        """
        bits = question.parts * (question.check + question.anchor)
        delay = prefix * CHECK_SECONDS - bits / self._second
        return self._auto and bits > 0 and prefix <= LONG_TAPE and delay > NOTABLE_SECONDS

    def _in_lanes(self, questions: list[Question]) -> list[Question]:
        """Lanes of equal work, if there is enough of it to pay for planning each one apart."""
        estimates = self._estimates
        part = PART_SECONDS + estimates.splitting.cut / estimates.prices.second
        work = (0 if each.literal else PIECE_SECONDS + each.parts * part for each in questions)
        seconds = list(accumulate(work))
        lanes = min(int(seconds[-1] / LANE_SECONDS), MOST_LANES // estimates.lanes)
        for lane in range(1, lanes):
            first = bisect_right(seconds, seconds[-1] * lane / lanes)
            questions[first] = questions[first]._replace(lane=1)
        return questions

    def radius(self, piece: Piece) -> int:
        margin = anchor_margin(piece.is_placed)
        if piece.ask.question.anchor < self._estimates.search_bits:
            margin += self._guard(piece.size, piece.ask.question.parts)
        useful = max(piece.ask.step, self._affordable(piece) if self._auto else NEARBY)
        return min(1 << max(piece.ask.question.anchor - margin, 1), useful)

    def _affordable(self, piece: Piece) -> int:
        """A block may have moved anywhere in its piece. A look for it may take as long as the
        literals of one part would."""
        seconds = piece.ask.step * self._estimates.literal / self._second
        far = min(piece.size, int(seconds / SEARCH_SECONDS / 2), FARTHEST_LOOK)
        return max(min(2 * piece.size, NEARBY), far)

    def doubts_anchors(self) -> bool:
        return not self._auto  # it saves bytes, but what it finds can take another round

    def thinning(self, ask: Ask, lost: int, symbols: int) -> int:
        estimates = self._estimates
        if ask.question.anchor < estimates.search_bits:
            return 0
        saving = symbols * estimates.literal * self._experience.searches.share(0.5)
        cost = estimates.old_size * SEARCH_SECONDS * estimates.prices.second
        cost *= SEARCH_DOUBT if self._auto else 1
        # A thinned search misses only short blocks, which may be little beside many lost parts.
        dearer = self._prices().second / estimates.prices.second  # the answers timed the link
        is_dear = self._auto and cost * dearer > MISSED_IF_THINNED * saving
        thinning = min(MOST_THINNING, ceil(lost / LOST_FOR_A_THINNING)) if is_dear else 1
        return thinning if saving > cost / thinning else 0

    def audit(self, risk: float, had: int) -> int:
        if not self._left or had == MAX_SYNDROMES or self._auto or risk < WORTH_AN_AUDIT:
            return 0
        self._check_bits = LONG_CHECK
        if had:
            return min(had + 2 * max(1, had // 12), MAX_SYNDROMES)
        return min(2 * int(risk / 2) + 1, MAX_SYNDROMES)
