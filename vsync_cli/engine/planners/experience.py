"""What a conversation has shown so far: how thick the edits lie, and which codes undo them.

Nothing here knows a file's name or type. Each estimate starts from a guess that a few results
outweigh, and older results fade, because smaller pieces behave differently. On each piece it keeps

    edits   how many it is expected to hold
    tried   which codes have failed on these very edits
    blind   for how many splits its offset has been taken on trust
"""

from bisect import bisect_right
from collections import defaultdict
from math import expm1, log

from vsync_cli.codes.align import GUESSED, LOST, SURE
from vsync_cli.codes.tape import LONG_TAPE
from vsync_cli.engine.pieces import Attempt, Drift, Findings, Piece, Split
from vsync_cli.engine.planners.anchor_spans import AnchorSpans

SLACKS = (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 16)  # how much wider than the gap a splice may be
ALIGNED, SLIP, FIELD, SHORTER, LONGER = range(5)
NEAR = 8  # gaps up to this are a changed field; longer ones, a run that came or went
MOST_BLIND = 2
DRIFT_MEMORY = 10  # pieces
FORGIVENESS = 0.6  # of a bad record is kept each round that its code rests, so it gets a new try
# First guesses, by trial. Each counts as PRIOR_WEIGHT results, so they matter for one round.
PRIOR_WEIGHT = 1.5
FIRST_VT_TRUST, FIRST_SPLICE_TRUST = 0.9, 0.7  # that the code undoes an edit that is alone
FIRST_BYTE_TRUST, FIRST_BIT_TRUST = 0.5, (0.3, 0.9, 0.3, 1, 1)  # the second by the shape of the gap
WIDER_TRUST = 1 / 12  # of what a slack leaves, the next is expected to undo
STEADY = 0.85  # of aligned pieces must have been so throughout, for anchors to be left out
NEARLY_ONE = 1.2  # edits; pieces with fewer have a score of their own for parting
FEWEST_EDITS, EDITS_IF_LOST = 1.05, 1.25  # in a part that is wrong: some hold two
MEMORY = 64  # results that a score carries into the next round

TRIED_SLACK, TRIED_VT, TRIED_SYNDROMES = 255, 1 << 8, 1 << 9  # the first holds a slack, plus one


def shape(gap: int) -> int:
    """Pieces with gaps of one shape tend to yield to the same code."""
    return min(abs(gap), FIELD) if abs(gap) <= NEAR else SHORTER if gap < 0 else LONGER


def single(edits: float) -> float:
    """The chance that a piece which is expected to hold so many edits holds just one.

    Their number is taken as Poisson, given that it is not 0. The rate with that mean is near
    2 (edits - 1) when that is small, and near `edits` when it is large.
    """
    rate = min(2 * (edits - 1), edits, 50) + 1e-9
    return rate / expm1(rate)


def single_if_odd(edits: float) -> float:
    """The same, once they are known to add up to one symbol: three or five may, too."""
    rate = min(2 * (edits - 1), edits)
    return 1 / (1 + rate**2 / 8 + rate**4 / 192)


class Score:
    """Wins, beside the chances that there were of one."""

    def __init__(self) -> None:
        self.wins = self.chances = 0.0
        self.is_fresh = False  # it has had a result since the last round

    def add(self, won: float, chance: float = 1) -> None:
        self.wins += won
        self.chances += chance
        self.is_fresh = True

    def weigh(self, factor: float) -> None:
        self.wins, self.chances = self.wins * factor, self.chances * factor

    def share(self, prior: float) -> float:
        return min(1, (self.wins + PRIOR_WEIGHT * prior) / (self.chances + PRIOR_WEIGHT))


class Experience:
    def __init__(self, drift: int, bytewise: bool) -> None:
        self.drift = drift  # how far an anchor may well lie from where it is expected
        self.spans = AnchorSpans()
        self._first_trust = (FIRST_BYTE_TRUST,) * 5 if bytewise else FIRST_BIT_TRUST
        self._scores: dict[tuple[str, int, int], Score] = defaultdict(Score)
        self.vt = self._scores["vt", 0, 0]  # of single edits that changed the length by one
        self.slips = self._scores["slips", 0, 0]  # single edits of any kind that VT undid
        self.swaps = self._scores["swaps", 0, 0]  # and that were one wrong word
        self.searches = self._scores["searches", 0, 0]
        self._strays = self._scores["strays", 0, 0]  # wrong parts whose anchors were not near
        self._splices: dict[int, list[tuple[int, float, float]]] = {}  # until more is learned
        self._steady = self._scores["steady", 0, 0]  # aligned pieces that were so throughout

    @property
    def steady(self) -> bool:
        """Whether the offset inside an aligned piece can be taken on trust."""
        return self._steady.share(0) > STEADY

    @property
    def strayed(self) -> float:
        """The chance that a wrong part lies far away. An edit can hide an anchor, and a search
        can find a chance one, so only two in a row are believed."""
        return (self._strays.share(0) * self.searches.share(0.5)) ** 2

    def parted(self, gap: int, edits: float) -> float:
        """The chance that both halves of such a piece are wrong."""
        return self._scores["parted", shape(gap), edits < NEARLY_ONE].share(min(edits - 1, 1))

    def splices(self, gap_shape: int) -> list[tuple[int, float, float]]:
        """For each slack, the share of single edits that it undoes, and the chances it has had."""
        if options := self._splices.setdefault(gap_shape, []):
            return options
        trust = self._first_trust[gap_shape]
        for slack in SLACKS[gap_shape == ALIGNED :]:
            score = self._scores["splice", gap_shape, slack]
            trust = score.share(trust + (1 - trust) * WIDER_TRUST if options else trust)
            options.append((slack, trust, score.chances))
        return options

    def learn(self, findings: Findings, *, is_patient: bool) -> None:
        """With patience even searches get a new try: short parts may move where long did not."""
        self._splices.clear()
        forgiven = ("vt", "splice", "searches") if is_patient else ("vt", "splice")
        for (name, _, _), score in self._scores.items():
            score.weigh(min(1, MEMORY / (score.chances or 1)))
            if name in forgiven and not score.is_fresh and 2 * score.wins < score.chances:
                score.weigh(FORGIVENESS)
            score.is_fresh = False
        self._learn_drift(findings.drifts)
        pools: dict[tuple[int, int], list[Split]] = defaultdict(list)
        for split in findings.splits:
            piece, gap, parts = split
            pools[piece.ask.step.bit_length(), piece.ask.parts].append(split)
            if piece.ask.parts == 2:
                self._scores["parted", shape(gap), piece.edits < NEARLY_ONE].add(len(parts) == 2)
            if not gap and len(parts) > 1 and not piece.ask.question.anchor:
                self._assume_alignment(piece, parts)
            elif not gap and piece.size > LONG_TAPE and piece.ask.question.anchor:
                self._learn_steadiness(piece, parts)
        for (_, ways), pool in pools.items():
            _estimate_edits(pool, ways)
        for attempt in findings.attempts:
            if attempt.piece.ask.parts > 1:
                self._learn_survey(attempt)
            elif not attempt.piece.ask.question.syndromes:
                self._learn_code(attempt)
        if findings.misfits:
            self._strays.add(min(findings.strays, findings.misfits), findings.misfits)
        if findings.sought:
            weight = min(findings.sought, 8) / 2
            self.searches.add(weight * findings.found / findings.sought, weight)

    def _learn_drift(self, drifts: list[Drift]) -> None:
        for drift in drifts:
            if not drift.gap:
                self._steady.add(not drift.has_moved)
        if drifts:
            seen = sorted(drift.symbols for drift in drifts)[len(drifts) * 19 // 20]
            self.drift = max(seen, self.drift * DRIFT_MEMORY // (DRIFT_MEMORY + len(drifts)), 1)

    def _learn_steadiness(self, piece: Piece, parts: list[Piece]) -> None:
        """An anchor costs a read at each end, where the cache is outgrown. So there, each part of a
        wide split speaks for itself."""
        offset = piece.left.offset
        for part in parts:
            self._steady.add(part.sure and part.left.offset == part.right.offset == offset)

    def _assume_alignment(self, piece: Piece, parts: list[Piece]) -> None:
        is_aligned = piece.sure and not piece.gap  # a neighbour may just have moved an edge
        if not (self.steady or piece.ask.parts > 2) or piece.blind >= MOST_BLIND or not is_aligned:
            return
        barren = len(parts) == piece.ask.parts
        for part in parts:
            if part.left.state == GUESSED == part.right.state:
                part.blind = MOST_BLIND
            elif barren:
                part.blind = piece.blind + 1
        for part in parts:
            part.left.state = SURE

    def _learn_survey(self, attempt: Attempt) -> None:
        piece, gap, patches = attempt
        chance = single(piece.edits)
        if piece.ask.question.vt:
            self.slips.add(bool(patches and gap), chance)
        if piece.ask.question.syndromes:
            self.swaps.add(bool(patches and not gap), chance)

    def _learn_code(self, attempt: Attempt) -> None:
        piece, gap, patches = attempt
        if piece.ask.question.vt:
            score, prior = self.vt, FIRST_VT_TRUST
            score.add(patches is not None, single_if_odd(piece.edits))
            piece.tried |= TRIED_VT
        else:
            # A win shows how narrow a splice would have done, so it speaks for those too.
            slack = piece.ask.question.splice - 1 - max(gap, 0)
            needed = len(patches[0].symbols) - max(gap, 0) if patches else slack + 1
            chance, gap_shape = single(piece.edits), shape(gap)
            for narrower in SLACKS[: bisect_right(SLACKS, slack) or 1]:
                score, prior = self._scores["splice", gap_shape, narrower], FIRST_SPLICE_TRUST
                score.add(needed <= narrower, chance)
            piece.tried = piece.tried & ~TRIED_SLACK | slack + 1
        piece.edits = max(piece.edits, 1 + score.share(prior))


def _estimate_edits(pool: list[Split], ways: int) -> None:
    """The more of the parts are wrong, the more edits each of them holds."""
    pooled = _edits_in_each(sum(len(split.parts) for split in pool), ways, len(pool))
    for piece, gap, parts in pool:
        if len(parts) == 1:  # it holds all the piece's edits, so they are few or close together
            parts[0].edits = 1 + (piece.edits - 1) / ways
            parts[0].tried = piece.tried if parts[0].gap == gap else 0
        elif parts:
            edits = max(pooled, FEWEST_EDITS, (1 + piece.edits / len(parts)) / 2)
            for part in parts:
                part.edits = EDITS_IF_LOST if LOST in (part.left.state, part.right.state) else edits


def _edits_in_each(wrong: int, ways: int, pieces: int) -> float:
    """e edits at random leave a share (1 - 1/ways)**e of the parts right. A quarter of a part is
    taken to be right even if none is."""
    if not wrong:
        return 1
    in_a_piece = log(1 - wrong / (ways * pieces + 0.25)) / log(1 - 1 / ways)
    return max(1, in_a_piece * pieces / wrong)
