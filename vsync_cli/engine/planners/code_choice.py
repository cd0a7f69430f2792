"""Which code, if any, to try on a whole piece before splitting it further."""

from collections import Counter
from math import log2

from vsync_cli.engine.planners.costs import SLIDE_SECONDS
from vsync_cli.engine.planners.experience import (
    FIRST_VT_TRUST,
    NEAR,
    TRIED_SLACK,
    TRIED_VT,
    shape,
    single,
    single_if_odd,
)
from vsync_cli.engine.planners.round_estimates import SCOUTING, Estimates, Kind
from vsync_cli.engine.questions import WAIT, Question

NO_CODE = WAIT, 0
LEAST_VT_TRUST = 0.3  # by trial: below it a splice, which also undoes a slip, is the better bet
# How many pieces a round may risk on a code: a dozen at first, and the cube of its tries more, so
# that two rounds lift the limit. Dear rounds raise it by one for each RISKED_BITS that they cost.
FIRST_RISKED, RISK_GROWTH, RISKED_BITS = 12, 3, 100
UNEXPLAINED = 0.1  # of single edits, beyond all that any splice is trusted with
FLAG_BITS = 2  # to ask for a code, and to say that it worked
SCOUTED = 16  # chances after which the widest splice needs no more scouts
SURE_ENOUGH = 0.8  # that a piece holds one edit


class CodeChoice:
    """One round's choices between VT and splices. Each returns a question and a head count."""

    def __init__(self, estimates: Estimates) -> None:
        self._estimates, self._experience = estimates, estimates.experience
        self._risked: Counter[int] = Counter()
        self._allowance: dict[int, float] = dict.fromkeys(range(5), estimates.prices.round / 4)
        for kind in estimates.kinds:
            if kind.sure:
                at_stake = len(kind.pieces) * kind.cost(estimates.rounds)
                self._allowance[shape(kind.gap)] += SCOUTING * at_stake

    def choose(self, kind: Kind) -> tuple[Question, int]:
        estimates, vt = self._estimates, self._experience.vt
        trust = vt.share(FIRST_VT_TRUST)
        if abs(kind.gap) == 1 and not kind.pieces[0].tried & TRIED_VT and trust > LEAST_VT_TRUST:
            cost = estimates.alphabet.vt_bits(kind.size)
            if self._gain(kind, cost, single_if_odd(kind.edits), trust) <= 0:
                return NO_CODE
            return Question(check=estimates.check_bits, vt=1), self._risk(kind, -1, vt.chances)
        return self._splice(kind)

    def _splice(self, kind: Kind) -> tuple[Question, int]:
        estimates, tried, gap_shape = self._estimates, kind.pieces[0].tried, shape(kind.gap)
        inserted, chance = max(kind.gap, 0), single(kind.edits)
        if inserted > estimates.exact_gaps:
            return NO_CODE
        failed = max(tried & TRIED_SLACK, bool(tried & TRIED_VT)) - 1
        base = log2(kind.size) + kind.size * SLIDE_SECONDS * estimates.prices.second
        if estimates.prices.round and base + estimates.handling > kind.cost(estimates.rounds):
            return NO_CODE  # not even a sure one would pay
        options = self._experience.splices(gap_shape)
        if estimates.alphabet.bits == 1:
            options = options[:1]
        best, ruled_out = (0.0, 0, 0.0), 0.0
        for slack, trust, chances in options:
            if inserted + slack > kind.size // 2:
                break
            if slack <= failed:
                ruled_out = trust
                continue
            # The chance that this width does it, given that a narrower one did not.
            share = (trust - ruled_out) / (1 + UNEXPLAINED - ruled_out) if ruled_out else trust
            cost = base + (inserted + slack) * estimates.alphabet.bits
            gain = self._gain(kind, cost, chance, share, inserted * estimates.literal)
            best = max(best, (gain, slack, chances))
        slack, _, chances = options[-1]
        if chance > 0.5 and failed < 0 and inserted <= NEAR and 2 * (inserted + slack) < kind.size:
            scouts = self._scouts(
                kind, base + (inserted + slack) * estimates.alphabet.bits, chances
            )
            if scouts:
                return Question(check=estimates.check_bits, splice=inserted + slack + 1), scouts
        gain, slack, chances = best
        if gain <= 0:
            return NO_CODE
        question = Question(check=estimates.check_bits, splice=inserted + slack + 1)
        return question, self._risk(kind, gap_shape, chances)

    def _scouts(self, kind: Kind, cost: float, chances: float) -> int:
        """How many pieces to give the widest splice, whose results show what width is best."""
        estimates, gap_shape = self._estimates, shape(kind.gap)
        if estimates.rounds < 2 or estimates.alphabet.bits == 1:
            return 0
        cost += estimates.handling
        wanted = SCOUTED - chances - self._risked[gap_shape]
        scouts = max(0, int(min(len(kind.pieces), wanted, self._allowance[gap_shape] / cost)))
        self._allowance[gap_shape] -= scouts * cost
        self._risked[gap_shape] += scouts
        return scouts

    def _risk(self, kind: Kind, code: int, chances: float) -> int:
        """Until a code has shown its worth, only so many pieces are risked on it."""
        limit = FIRST_RISKED + chances**RISK_GROWTH + self._estimates.prices.round / RISKED_BITS
        count = max(0, min(len(kind.pieces), int(limit) - self._risked[code]))
        self._risked[code] += count
        return count

    def _gain(self, kind: Kind, cost: float, alone: float, trust: float, saved: float = 0) -> float:
        """The bits that a code should save, if it undoes `trust` of the edits that are alone."""
        estimates = self._estimates
        now, later = kind.cost(estimates.rounds), kind.cost(estimates.rounds - 1)
        cost += estimates.handling + FLAG_BITS
        # One more split would cost a cut, and make the edit likelier to be alone.
        split = estimates.splitting.cut + estimates.handling + now - kind.costs[-1]
        if estimates.rounds > 2 and alone < min(cost / (cost + split), SURE_ENOUGH):
            return 0
        return now + saved - cost - (1 - alone * trust) * (later + saved)
