"""How to split a piece: into how many parts, with which anchors, and with which codes."""

from itertools import product
from math import isqrt, log2, sqrt

from vsync_cli.codes.align import GUESSED, LOST
from vsync_cli.codes.reed_solomon import WORD_BITS
from vsync_cli.codes.tape import GRAIN, LONG_TAPE
from vsync_cli.engine.planners.experience import MOST_BLIND
from vsync_cli.engine.planners.round_estimates import Estimates, Kind
from vsync_cli.engine.planners.syndrome_choice import LONGEST_BITS
from vsync_cli.engine.questions import LITERAL, WAIT, Question

MOST_PARTS = 1 << 18  # in a round, which bounds memory
LEAST_BLOCK = 512  # bytes; rsync's are 700 or the root of the size, but their sums are longer
# A thinned search misses a moved block of a few parts. So in a long piece, a part is at most so
# many of rsync's blocks.
RSYNC_BLOCKS_IN_A_PART = 2
MOST_GROWTH = 0.9  # of a piece; the few old bytes of one that grew by more are not worth a split
SEARCH_SPAN = 64  # an anchor that is sought everywhere must outlast boilerplate
SEARCH_SPANS, NEARBY_SPANS = 4, 8  # in a part, at least, if they are longer than usual
NEARBY = 4096  # symbols; an anchor is always sought so far, unless time counts
SECTOR = 512  # pages are multiples of this
GRAINS_IN_A_PART = 16  # at least, or there is little left to split
SEEK_BITS = 6
ASTRAY = 512  # how far to look for a piece whose anchor was not where it was expected
ASKING_BITS = 5  # what it costs to ask for an anchor afterwards, beyond the anchor
MOVED_AT_FIRST = 0.01  # the chance that a part lies far away, before anything is known
# With more rounds left than this, a split only parts the edits, for codes may then mend them.
ROUNDS_TO_CATCH_UP, PARTING_WAYS = 4, 1.2  # the second is for each edit
# For the last split, by trial: the share of single edits that a code is first taken to mend, and
# the most.
FIRST_MENDED, FIRST_MENDED_BITS, MOST_MENDED = 0.1, 0.9, 0.995
HIDDEN_PAIRS = 0.05  # of edits, in a piece that seems to hold one edit
PARTS_STEP = 1.4  # between the numbers of parts that are weighed
HEDGE = 0.01  # the share of the literals' cost that may go on a code that nothing speaks for yet


class SplitChoice:
    """One round's questions for the pieces that no code is tried on."""

    def __init__(self, estimates: Estimates, as_rsync: bool = False) -> None:
        """Under `as_rsync`, a first round splits so finely that no more is sent than by rsync."""
        self._as_rsync = as_rsync and estimates.first
        self._estimates, self._experience = estimates, estimates.experience
        parts = sum(
            len(kind.pieces) * max(self._parts(kind), self._blocks(kind))
            for kind in estimates.kinds
        )
        self._open = sum(len(kind.pieces) * kind.size for kind in estimates.kinds)
        self._crowding = max(1, parts * estimates.lanes / MOST_PARTS)

    def choose(self, kind: Kind) -> Question:
        estimates, piece = self._estimates, kind.pieces[0]
        parts = round(self._parts(kind) / self._crowding)
        if (blocks := round(self._blocks(kind) / self._crowding)) > parts:
            question = Question(check=estimates.check_bits, parts=blocks, even=1)
            return self._anchored(question, kind, kind.size // blocks)
        if parts < 2:
            return LITERAL
        lead = piece.left.state == GUESSED
        if estimates.patient and lead:
            return self._anchored(Question(lead=1), kind, kind.size)
        if estimates.patient and piece.right.state == GUESSED and piece.ask.parts > 1:
            return WAIT  # for its neighbour's anchor
        if estimates.last or (estimates.first and estimates.scarce):
            return self._survey(kind, parts)
        parts = 1 << round(log2(parts))
        question = Question(check=estimates.check_bits, parts=parts, lead=lead)
        # Cuts at powers of two may all fall on the headers of pages, where a database edits, so
        # that every anchor is lost. With rounds to spare, they move only once two have been.
        if estimates.first and not estimates.patient and kind.size >= parts * SECTOR:
            return self._out_of_step(question, kind)
        if piece.left.state == LOST and piece.lost > 1 and not piece.ask.question.even:
            parts += kind.size >= parts * SECTOR
            question = question._replace(parts=parts, even=parts % 2)
        anchored = self._anchored(question, kind, kind.size // parts)
        may_be_blind = not kind.gap and piece.blind < MOST_BLIND
        if (
            may_be_blind
            and kind.sure
            and self._experience.steady
            and not self._may_have_strayed(kind, kind.size // parts, anchored.anchor)
        ):
            return question
        if estimates.patient and parts == 2 and not piece.lost:
            needed = self._experience.parted(kind.gap, kind.edits) if kind.sure else 0.5
            if needed * (anchored.anchor + ASKING_BITS) < anchored.anchor:
                return question
        return anchored

    def _out_of_step(self, question: Question, kind: Kind) -> Question:
        """Cut at odd multiples of a unit, so that most cuts miss the headers of pages.

        The unit is a span, which keeps step with a page's records, so that literals are alike. In a
        large file it is a grain, so that an index gives the checks of the parts' own parts.
        """
        is_large = kind.size > max(LONG_TAPE, question.parts * GRAINS_IN_A_PART * GRAIN)
        unit = GRAIN if is_large else SEARCH_SPAN
        step = ((1 << (-(-kind.size // question.parts) - 1).bit_length()) // unit - 1) * unit
        power = 1 << step.bit_length() - 1
        parts, shift = -(-kind.size // power), (step - power) // SEARCH_SPAN
        anchored = self._anchored(question, kind, step)
        return anchored._replace(parts=parts, span=SEARCH_SPAN, shift=shift)

    def _blocks(self, kind: Kind) -> int:
        """Return the fewest parts with which no more is sent than rsync would send."""
        size = kind.size // self._estimates.alphabet.per_byte
        is_last = self._as_rsync and self._estimates.rounds <= 1
        is_due = is_last and kind.sure and kind.gap < kind.size * MOST_GROWTH
        return size // max(LEAST_BLOCK, isqrt(size)) if is_due and size > 2 * LEAST_BLOCK else 0

    def _parts(self, kind: Kind) -> int:
        """How many parts to split into; 1 if the literals are cheaper."""
        estimates = self._estimates
        if kind.cost(estimates.rounds) >= kind.stake or kind.size <= estimates.alphabet.span:
            return 1
        if estimates.patient:
            return 2
        ways = kind.edits * estimates.splitting.ways(kind.worth, kind.edits, estimates.rounds)
        if estimates.rounds > ROUNDS_TO_CATCH_UP and not (estimates.auto or estimates.first):
            ways = min(ways, PARTING_WAYS * kind.edits)
        if self._as_rsync and estimates.rounds == 2 and kind.size > NEARBY**2:
            ways = max(ways, isqrt(kind.size) / RSYNC_BLOCKS_IN_A_PART)
        return max(2, round(min(ways, 2 * kind.size / estimates.alphabet.span)))

    def _anchored(self, question: Question, kind: Kind, step: int) -> Question:
        """With anchors long enough to be sought everywhere, if a part may well have moved."""
        estimates, piece = self._estimates, kind.pieces[0]
        known = piece.is_placed
        bits = estimates.anchor_bits(
            min(abs(kind.gap), step) if known else min(step, ASTRAY), known
        )
        if not known or abs(kind.gap) > kind.size:  # the chance that a part lies far away
            moved = self._experience.searches.share(0.5) / (piece.lost + 2) / 4
        else:
            moved = MOVED_AT_FIRST if estimates.first and not estimates.patient else 0
        is_far = moved * step * estimates.literal > estimates.search_bits - bits
        if is_far:
            span = self._experience.spans.shortest(estimates.old_size, step // SEARCH_SPANS)
        else:
            reach = abs(kind.gap) + self._experience.drift if known else NEARBY
            reach = min(reach, max(step, NEARBY))
            span = self._experience.spans.shortest(reach, step // NEARBY_SPANS)
        if estimates.dull and step >= 4 * estimates.alphabet.span:
            spans = step // (span or estimates.alphabet.span)
            question = question._replace(seek=min(spans.bit_length() - 1, SEEK_BITS))
        if not is_far:
            is_long = self._may_have_strayed(kind, step, estimates.search_bits - bits)
            return question._replace(anchor=estimates.search_bits if is_long else bits, span=span)
        span = max(span, SEARCH_SPAN) if step >= SEARCH_SPANS * SEARCH_SPAN else span
        return question._replace(anchor=estimates.search_bits, span=span)

    def _may_have_strayed(self, kind: Kind, step: int, bits: int) -> bool:
        """Whether it is worth so many bits to seek a part everywhere, though it is expected near.

        It is where pages or records have changed places. A longer part that moved comes adrift
        in a later round, and is sought then.
        """
        saving = self._experience.strayed * step * self._estimates.literal
        return kind.pieces[0].is_placed and step <= NEARBY and saving > bits

    def _survey(self, kind: Kind, parts: int) -> Question:
        """The paper's single round: each part brings the codes that it might need."""
        estimates, alphabet = self._estimates, self._estimates.alphabet
        step = -(-kind.size // parts)
        question = Question(check=estimates.check_bits, parts=parts, even=1)
        question = self._anchored(question, kind, step)
        if not kind.sure:
            return question
        cut = question.check + question.anchor + 1
        vt, word = alphabet.vt_bits(step), 2 * WORD_BITS
        if estimates.first:
            affordable = HEDGE * step * estimates.literal
            slipping = alphabet.bits == 1  # which is why anyone chooses that alphabet
            with_vt = slipping or vt < affordable
            with_syndromes = not slipping and word < affordable
            if estimates.last:
                cut += with_vt * vt + with_syndromes * word
                parts = round(sqrt(kind.edits * kind.size * estimates.literal / cut))
        else:
            options = {
                (slips, swaps): self._last_split(
                    kind, cut + slips * vt + swaps * word, slips, swaps
                )
                for slips, swaps in product((False, True), repeat=2)
            }
            with_vt, with_syndromes = min(options, key=options.__getitem__)
            parts = options[with_vt, with_syndromes][1]
        parts = max(min(parts, MOST_PARTS * kind.size // self._open), 2)
        if kind.size * alphabet.bits > parts * LONGEST_BITS:
            with_vt = with_syndromes = False
        return question._replace(parts=parts, vt=int(with_vt), syndromes=2 * with_syndromes)

    def _last_split(self, kind: Kind, cut: int, slips: bool, swaps: bool) -> tuple[float, int]:
        """The least cost, and the number of parts that gives it, when literals follow."""
        experience, edits = self._experience, kind.edits
        bitwise = self._estimates.alphabet.bits == 1
        mended = slips * experience.slips.share(FIRST_MENDED_BITS if bitwise else FIRST_MENDED)
        mended = min(mended + swaps * experience.swaps.share(FIRST_MENDED), MOST_MENDED)
        # Two edits in one part defeat either code. A gap that one edit cannot make means two.
        pairs = edits * (edits - 1) + (HIDDEN_PAIRS if abs(kind.gap) == 1 or swaps else 1)
        worth = kind.size * self._estimates.literal
        return min(
            (parts * cut + worth / parts * (edits * (1 - mended) + mended * pairs / parts), parts)
            for parts in {round(PARTS_STEP**power) for power in range(2, 36)}
            if parts == 2 or parts * self._estimates.alphabet.span <= 2 * kind.size
        )
