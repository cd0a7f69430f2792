"""The planner that vsync uses. For each kind of piece it takes the step that should cost least.

With rounds to spare it is *patient*: it splits in two, asks for an anchor only when it must, keeps
its checks short and audits them at the end. Otherwise it splits as widely as the rounds demand,
with checks that are unlikely to be fooled at all.
"""

from collections.abc import Callable, Sequence
from math import ceil, log2, sqrt

from vsync_cli.codes.reed_solomon import MAX_SYNDROMES, WORD_BITS
from vsync_cli.engine.pieces import GUESSED, Piece, Scene
from vsync_cli.engine.planners.costs import FRUGAL, SEARCH_SECONDS, SLIDE_SECONDS, Prices
from vsync_cli.engine.planners.experience import (
    SLACKS,
    TRIED_SLACK,
    TRIED_VT,
    Experience,
    shape,
    single,
    single_if_odd,
)
from vsync_cli.engine.planners.instalments import LONGEST_BITS, Instalments
from vsync_cli.engine.planners.outlook import ANCHOR_MARGIN, Kind, Outlook
from vsync_cli.engine.questions import GUESS_BITS, LITERAL, MAX_CODED, WAIT, Ask, Question
from vsync_cli.engine.terms import Rounds

MOST_ROUNDS = 200
AUTO_ROUNDS = 24
PATIENT_ROUNDS = 40  # enough to halve any file down to its edits
SHORT_CHECK = 8
LONG_CHECK = 32  # once a check has been fooled
SAFETY_BITS = 9  # unaudited checks are fooled in about one round in 2**this
MOST_PARTS = 1 << 18  # in a round; with MOST_STRETCHES, this bounds memory
MOST_STRETCHES = 1 << 19
SEARCH_SPAN = 64  # an anchor that is sought everywhere must outlast boilerplate
WORTH_A_PROBE = 1 << 20  # bytes of literals, whose compression depends on the link's speed


class Tuned:
    def __init__(
        self,
        rounds: Rounds,
        prices: Callable[[], Prices] = lambda: FRUGAL,
        check_bits: int | None = None,
    ) -> None:
        self._auto = rounds == "auto"
        self._most = AUTO_ROUNDS if self._auto else MOST_ROUNDS
        if isinstance(rounds, int):
            self._most = min(rounds, MOST_ROUNDS)
        self._prices, self._check_bits = prices, check_bits
        self._experience = Experience(0)
        self._instalments = Instalments()
        self._audited = False
        self._left = self._most
        self._outlook: Outlook

    def plan(self, pieces: list[Piece], scene: Scene) -> Sequence[Question | None]:
        self._left = self._most - scene.rounds
        self._patient = self._left > PATIENT_ROUNDS
        self._first = not scene.rounds
        if not pieces or not self._left or scene.stretches > MOST_STRETCHES:
            return [LITERAL] * len(pieces)
        self._learn(pieces, scene)
        outlook, chosen = self._outlook, {}
        parts = sum(len(kind.pieces) * self._parts(kind) for kind in outlook.kinds)
        self._crowding = max(1, parts / MOST_PARTS)
        for kind in outlook.kinds:
            question = self._step(kind)
            code, count = self._code(kind) if outlook.rounds else (WAIT, 0)
            spacing = len(kind.pieces) // count if count else 0
            for index, piece in enumerate(kind.pieces):
                coded = spacing and not index % spacing and index // spacing < count
                chosen[piece.start] = code if coded else self._with_guess(question, piece, kind)
        questions = [chosen[piece.start] for piece in pieces]
        if self._first and not outlook.prices.measured and set(questions) == {LITERAL}:
            symbols = sum(piece.size for piece in pieces)
            if symbols > WORTH_A_PROBE * scene.alphabet.per_byte:
                questions[0] = WAIT  # an idle round, to measure the link
        return questions

    def _learn(self, pieces: list[Piece], scene: Scene) -> None:
        experience, bytewise = self._experience, scene.alphabet.bits > 1
        if self._first:
            experience.drift = (
                min(max(piece.size for piece in pieces) // 8, 4096) if bytewise else 4
            )
            for piece in pieces:
                # Without rounds to find out, it is safer to expect many edits than few.
                many = max(1.25, piece.size**0.25 * (0.9 if bytewise else 2))
                piece.edits = 1.25 if self._patient or not piece.sure else many
        for piece in pieces:
            piece.edits = piece.edits or 1.25
        experience.learn(scene.findings)
        prices = self._prices() if self._auto else FRUGAL
        self._outlook = Outlook(pieces, scene, prices, experience.drift, self._check_length(pieces))
        self._outlook.rounds = self._outlook.best_rounds(self._left) if self._auto else self._left
        self._instalments.learn(scene.findings.attempts, self._outlook, self._patient)

    def _check_length(self, pieces: list[Piece]) -> int:
        if self._check_bits:
            return self._check_bits
        if self._audited:
            return LONG_CHECK
        if self._patient:
            return SHORT_CHECK
        tests = sum(sqrt(piece.size) if self._first else 2 * piece.edits for piece in pieces)
        return max(16, ceil(log2(tests + 1)) + SAFETY_BITS - self._first + 3 * self._auto)

    def _parts(self, kind: Kind) -> int:
        """How many parts to split into; 1 if the literals are cheaper."""
        outlook = self._outlook
        if outlook.cost(kind, outlook.rounds) >= kind.stake or kind.size <= outlook.alphabet.span:
            return 1
        ways = kind.edits * outlook.splitting.ways(kind.worth, kind.edits, outlook.rounds)
        ways = 2 if self._patient and kind.edits < 3 else ways
        return max(2, round(min(ways, 2 * kind.size / outlook.alphabet.span)))

    def _step(self, kind: Kind) -> Question:
        """What to ask if no code is tried: to split, to find an edge, or for the literals."""
        outlook, piece = self._outlook, kind.pieces[0]
        parts = round(self._parts(kind) / self._crowding)
        if parts < 2:
            return LITERAL
        lead = piece.left.state == GUESSED
        if self._patient and lead:
            return self._anchored(Question(lead=1), kind, kind.size)
        if self._patient and piece.right.state == GUESSED and piece.ask.parts > 1:
            return WAIT
        if self._left == 1:
            return self._last_split(kind, parts)
        parts = 1 << round(log2(parts))
        question = Question(check=outlook.check_bits, parts=parts, lead=lead)
        if self._patient and parts == 2 and kind.sure and kind.edits < 1.4:
            return question
        return self._anchored(question, kind, kind.size // parts)

    def _anchored(self, question: Question, kind: Kind, step: int) -> Question:
        outlook, piece = self._outlook, kind.pieces[0]
        gap = kind.gap if kind.sure or piece.left.state == GUESSED else step
        bits = outlook.anchor_bits(gap)
        # The chance that a part lies far away, where only a search of everything would find it.
        suspect = not kind.sure and not question.lead or abs(kind.gap) > kind.size
        moved = self._experience.searches.trust(0.5) * (0.5 if suspect else 0.02)
        if self._first or suspect or question.lead:
            saving = moved * step * outlook.literal / (piece.lost + 1)
            if saving > outlook.search_bits - bits:
                span = SEARCH_SPAN if step >= 4 * SEARCH_SPAN else 0
                return question._replace(anchor=outlook.search_bits, span=span)
        return question._replace(anchor=bits)

    def _last_split(self, kind: Kind, parts: int) -> Question:
        """No round follows, so each part brings whichever codes it might need."""
        outlook, alphabet, experience = self._outlook, self._outlook.alphabet, self._experience
        step = -(-kind.size // parts)
        question = Question(check=outlook.check_bits, parts=parts, even=1)
        question = self._anchored(question, kind, step)
        if step > MAX_CODED // 2 or not kind.sure:
            return question
        if alphabet.bits == 1:
            slips, swaps = 0.9, 0.02
        elif self._first:
            slips, swaps = 1.0, 1.0  # nothing is known, and a wrong omission costs most
        elif not kind.gap:
            slips, swaps = 0.1, 0.5
        else:
            slips, swaps = (0.6, 0.2) if abs(kind.gap) <= 2 * kind.edits else (0.05, 0.15)
        at_risk = kind.edits / parts * step * outlook.literal
        if slips * experience.vt.trust(1) * at_risk > alphabet.vt_bits(step):
            question = question._replace(vt=1)
        if swaps * at_risk > 2 * WORD_BITS and step * alphabet.bits <= LONGEST_BITS:
            question = question._replace(syndromes=2)
        coded = question.vt * alphabet.vt_bits(step) + question.syndromes * WORD_BITS
        cut = outlook.check_bits + question.anchor + coded + 1
        parts = round(sqrt(kind.edits * kind.size * outlook.literal / cut) / self._crowding)
        parts = max(parts, 2, -(-kind.size * alphabet.bits // LONGEST_BITS) * bool(coded))
        return question._replace(parts=parts)

    def _with_guess(self, question: Question, piece: Piece, kind: Kind) -> Question:
        """A file that grew may only have been appended to, and asking costs about a dozen bytes."""
        if (
            not self._first
            or self._patient
            or question is LITERAL
            or not kind.sure
            or kind.gap <= 0
        ):
            return question
        if question.parts * self._outlook.splitting.cut < 32 * GUESS_BITS:
            return question
        prefix = piece.size - piece.gap
        check = self._outlook.old.check(piece.start, piece.start + prefix, piece.left.offset)
        return question._replace(prefix=prefix, guess=check % (1 << GUESS_BITS))

    def _code(self, kind: Kind) -> tuple[Question, int]:
        """A code that is worth trying, and on how many of these pieces."""
        outlook, piece = self._outlook, kind.pieces[0]
        if not kind.sure or kind.size > MAX_CODED or kind.size < outlook.alphabet.span:
            return WAIT, 0
        syndromes, count = self._instalments.ask(kind, outlook, self._patient)
        if count:
            return Question(check=outlook.check_bits, syndromes=syndromes), count
        options = []
        if abs(kind.gap) == 1 and not piece.tried & TRIED_VT:
            cost, vt = outlook.alphabet.vt_bits(kind.size), self._experience.vt
            gain = self._gain(kind, cost, single_if_odd(kind.edits), vt.trust(0.9))
            options.append((gain + 8, Question(check=outlook.check_bits, vt=1), vt.chances))
        if not options or options[0][0] <= 8:
            options = self._splices(kind)
        gain, question, chances = max(options, default=(0, WAIT, 0))
        if gain <= 0:
            return WAIT, 0
        # Until a code has shown its worth, only so many pieces are risked on it.
        return question, min(len(kind.pieces), round(8 + 8 * chances + outlook.prices.round / 200))

    def _splices(self, kind: Kind) -> list[tuple[float, Question, float]]:
        outlook, piece, options = self._outlook, kind.pieces[0], []
        alphabet, chance, gap_shape = outlook.alphabet, single(kind.edits), shape(kind.gap)
        base = log2(kind.size) + kind.size * SLIDE_SECONDS * outlook.prices.second
        failed = (piece.tried & TRIED_SLACK) - 1 if not piece.tried & TRIED_VT else 0
        failed = max(failed, (piece.tried & TRIED_SLACK) - 1)
        excluded = trust = 0.0
        for slack in SLACKS if alphabet.bits > 1 else SLACKS[:2]:
            record = self._experience.splices[gap_shape, slack]
            width = max(kind.gap, 0) + slack
            if (not kind.gap and not slack) or width > min(each.size for each in kind.pieces[:1]):
                continue
            trust = max(trust, record.trust(self._splice_prior(kind, slack)))
            if slack <= failed:
                excluded = trust
                continue
            share = (trust - excluded) / (1.05 - excluded) if excluded else trust
            inserted = max(kind.gap, 0) * outlook.literal
            gain = self._gain(kind, base + width * alphabet.bits, chance, share, inserted)
            question = Question(check=outlook.check_bits, splice=width + 1)
            options.append((gain, question, record.chances))
        return options

    def _splice_prior(self, kind: Kind, slack: int) -> float:
        if self._outlook.alphabet.bits == 1:
            return 1 if kind.gap else 0.3
        if shape(kind.gap) > 2:
            return 0.7 + slack / 100
        return min(0.35 + slack / 16, 0.75)

    def _gain(
        self, kind: Kind, cost: float, chance: float, trust: float, saved: float = 0
    ) -> float:
        """The bits that a code should save, if it undoes `trust` of the edits that are alone."""
        outlook = self._outlook
        later = outlook.cost(kind, outlook.rounds - 1) + saved
        now = outlook.cost(kind, outlook.rounds) + saved
        cost += outlook.handling + 2
        # One more split would cost a cut, and make the edit likelier to be alone.
        patience = outlook.splitting.cut + outlook.handling + now - saved - outlook.cost(kind, 99)
        if outlook.rounds > 2 and chance < min(cost / (cost + patience), 0.8):
            return 0
        return now - cost - (1 - chance * trust) * later

    def radius(self, ask: Ask) -> int:
        return min(1 << max(ask.question.anchor - ANCHOR_MARGIN, 1), max(ask.step, 4096))

    def searches(self, question: Question, symbols: int) -> bool:
        outlook = self._outlook
        saving = symbols * outlook.literal * self._experience.searches.trust(0.5)
        cost = outlook.old_size * SEARCH_SECONDS * outlook.prices.second
        return question.anchor >= outlook.search_bits and saving > cost

    def audit(self, risk: float, had: int) -> int:
        if not self._left or had == MAX_SYNDROMES or self._auto or risk < 0.02:
            return 0
        self._audited = True
        if had:
            return min(had + 2 * max(1, had // 8), MAX_SYNDROMES)
        return min(2 * int(risk / 3) + 1, MAX_SYNDROMES)
