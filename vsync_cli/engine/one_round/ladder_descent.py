"""The receiver's side of a ladder's round: it sends the gauge, and goes down the ladder alone."""

from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import compress

from vsync_cli.codes import gauge, ladder
from vsync_cli.codes._kernels import Descent
from vsync_cli.codes.align import SURE
from vsync_cli.codes.ladder import Shape
from vsync_cli.engine.asker import Asker
from vsync_cli.engine.interface import Pair, Range, Stretch
from vsync_cli.engine.one_round import ladder_messages as messages
from vsync_cli.engine.one_round.aligned_tiles import SyndromeTaker, unshifted
from vsync_cli.engine.one_round.excerpt import Excerpt
from vsync_cli.engine.one_round.guides import Guide, Guides
from vsync_cli.engine.one_round.ladder_messages import (
    MARKS,
    MAX_BLOCKS,
    Aligned,
    Header,
    Layout,
    Reached,
    Remainder,
    Shortfall,
)
from vsync_cli.engine.one_round.open_ranges import book, reopen
from vsync_cli.engine.pieces import Edge, Piece, unmatched_piece
from vsync_cli.engine.planners.gauge_choice import GaugeChoice

_HOPELESS = 16  # once most of so many blocks are unknown, the rungs below are overloaded too
# A rung is asked for again if it leaves one block in so many unknown, and more than a few.
_SHORT_SHARE, _FEW_UNKNOWN = 16, 2
_FEW_DEFIANT = 16  # blocks that codes did not mend; more are worth further rungs
_TRIAL_BLOCKS, _TRIAL_SHARE = 256, 1 / 32  # mending stops if it fails on so many more than it mends


class LadderTaker:
    def __init__(self, end: Asker, pairs: Sequence[Pair], choice: GaugeChoice) -> None:
        self._end, self._choice = end, choice
        self._pieces, self._pairs = end.shared.open_ranges(), [pair for pair in pairs if pair.size]
        self._request, self._gauged = choice.request(self._pieces, self._pairs, end)
        self._syndromes: SyndromeTaker | None = None
        self._used = array("q")  # the start and the stop of each old range that serves
        self._marks: set[int] = set()
        self._above: Reached | None = None  # where the last instalment of rungs stopped
        self._hashes = b""  # of the blocks that it left open
        self._growth = 1.0  # of the number of open blocks, on the last level
        self._ran_short = self.is_done = False
        self._layout: Layout  # these two come with the first header
        self._guides: Guides

    def request(self) -> bytes:
        sizes = [pair.size for pair in self._pairs]
        return book(self._end.shared, "instruction", messages.write_request(self._request, sizes))

    def resize(self, end: Asker, pairs: Sequence[Pair]) -> None:
        """Goes on with the true sizes. No piece may have changed that lies before a guess."""
        self._end, self._pieces = end, end.shared.open_ranges()
        self._pairs = [pair for pair in pairs if pair.size]

    def sketches(self, *, is_ahead: bool = False) -> bytes:
        end, request = self._end, self._request
        self._seed = seed = messages.gauge_seed(end, self._pieces, is_ahead)
        gauged = gauge.Gauged(Excerpt(end.content.read, self._gauged).chunks(), request.form, seed)
        tiled = unshifted(end, self._at_left_offsets(request.covered(self._pieces)))
        message = messages.write_sketches(gauged.sketches, request.tiling.sketches(tiled, seed))
        return book(end.shared, "gauge", message)

    def descend(self, receive: Callable[[], bytes]) -> bytes:
        """Settle what the sender's answers allow, and return the message that says what is left.

        Unless the taker `is_done` afterwards, that message asks for further answers.
        """
        end, request, remainder = self._end, self._request, Remainder()
        header = self._read_header(book(end.shared, "instruction", receive()))
        if header.aligned:
            remainder = Remainder(shortfall=self._take_syndromes(header.aligned, receive))
        self._ran_short = False
        if shape := header.shape:
            level, blocks = self._take_rungs(header, shape, messages.read_cells(receive(), header))
            defy_codes = shape.has_codes and level > 0 and len(blocks) > _FEW_DEFIANT
            defy_codes &= request.rounds_after > 0
            is_worth_it = bool(blocks) and (header.goes_on or self._ran_short or defy_codes)
            goes_on = is_worth_it and self._choice.may_go_on(request, end.shared.rounds + 1)
            remainder = remainder._replace(level=level, blocks=blocks, goes_on=goes_on)
        remainder, self._marks = remainder._replace(marks=sorted(self._marks)), set()
        self._layout = reopen(end.shared, self._layout, header, remainder)
        self._request, self.is_done = request.later(), not remainder.goes_on
        if self.is_done:
            end.reopen(self._open_pieces(header), is_idle=not self._above)
        return book(end.shared, "instruction", messages.write_remainder(remainder, header, request))

    def finish(self, receive: Callable[[], bytes]) -> None:
        """Take what is due just before the first literals."""
        if self._syndromes:
            self._syndromes.take_second(receive)

    def _read_header(self, message: bytes) -> Header:
        end, request = self._end, self._request
        reader = messages.HeaderReader(message, request)
        if not self._above:
            layout = Layout.of(self._pieces, request, reader.verdicts)
            if reader.aligned:
                tiled = Excerpt(end.content.read, request.covered(self._pieces))
                layout = layout.aligning(request.tiling.ranges(tiled, reader.aligned.tiles))
            for stretch in self._at_left_offsets(layout.prefixes):
                end.rebuild.copy(*stretch)
            self._layout = layout
            self._guides = Guides(Guide(*each, *self._offsets(*each)) for each in layout.climbed)
        return reader.header(end.key("ladder"), self._layout, self._above)

    def _take_syndromes(self, aligned: Aligned, receive: Callable[[], bytes]) -> Shortfall:
        stretches = self._at_left_offsets(self._layout.aligned)
        self._syndromes = SyndromeTaker(self._end, stretches, aligned, self._seed)
        shortfall = self._syndromes.take_first(receive)
        self._marks |= self._syndromes.marks()
        for start, stop, offset in stretches:
            self._used.extend((start + offset, stop + offset))
        return shortfall

    def _take_rungs(self, header: Header, shape: Shape, cells: bytes) -> tuple[int, list[int]]:
        """Return the level that was reached, and the numbers of its blocks that stay open."""
        end, cells = self._end, self._hashes + cells[len(self._hashes) :]
        form = shape.for_kernel(header.hash_bits if end.has_instalments else ())
        descent = Descent(end.tape, form, cells, self._guides.for_kernel())
        for start, stop in zip(self._used[::2], self._used[1::2], strict=True):
            descent.note_used(start, stop)
        self._climbed = Excerpt(end.content.read, self._layout.climbed)
        level = self._go_down(descent, shape, header.hash_bits)
        self._copy_matches(descent)
        blocks, step = list(_threes(array("q", descent.blocks()))), ladder.UNIT << level
        mended = set(self._mend(descent, shape, blocks)) if level == shape.lowest else set()
        stay = [start not in mended for start, _, _ in blocks]
        self._above = Reached.of(header, level)
        self._hashes = array("Q", compress(array("Q", descent.hashes()), stay)).tobytes()
        self._guides = self._guides.narrowed(compress(blocks, stay), step)
        return level, [start // step for start, _, _ in compress(blocks, stay)]

    def _at_left_offsets(self, ranges: list[Range]) -> list[Stretch]:
        return [(start, stop, self._offsets(start, stop)[0]) for start, stop in ranges]

    def _offsets(self, start: int, stop: int) -> tuple[int, int]:
        """Return the offsets at the ends of a range within one first piece, as far as is known."""
        index = bisect_right(self._pieces, (start + 1,)) - 1
        (first, last), pair = self._pieces[index], self._pairs[index]
        left = pair.old_start - first
        return left, pair.old_stop - last if stop == last else left  # else an aligned tile follows

    def _go_down(self, descent: Descent, shape: Shape, hash_bits: Sequence[int]) -> int:
        """Return the level that was reached."""
        choice, level, above, is_lost = self._choice, shape.highest, shape.counts[0], False
        can_wait = choice.may_go_on(self._request, self._end.shared.rounds + 1)
        while True:
            bits = hash_bits[shape.highest - level]
            left = descent.match(bits, choice.radius(above, bits)) and descent.search(False)
            if left > above and choice.searches_everywhere(
                level, left - above, self._end.tape_size
            ):
                growth, left = left - above, descent.search(True)
                choice.note_search(level, 1 - (left - above) / growth)
            self._growth = max(left / above, 1) if level < shape.highest else 1.5
            if level == shape.lowest or is_lost or not 0 < left <= MAX_BLOCKS // 2:
                return level
            tolerated = max(left // _SHORT_SHARE, _FEW_UNKNOWN) if can_wait else left
            unknown = descent.halve(tolerated)
            is_lost = 2 * unknown > left > _HOPELESS
            self._ran_short = is_lost or unknown > tolerated
            if unknown > tolerated:
                return level
            level, above = level - 1, left

    def _copy_matches(self, descent: Descent) -> None:
        for start, stop, offset in _threes(array("q", descent.matches())):
            self._used.extend((start + offset, stop + offset))
            for first, last in self._climbed.in_whole(start, stop):
                self._end.rebuild.copy(first, last, offset - (first - start))
                start += last - first

    def _mend(
        self, descent: Descent, shape: Shape, blocks: list[tuple[int, int, int]]
    ) -> Iterator[int]:
        """Yields the start of each block that its codes put right."""
        end, step, wins = self._end, ladder.UNIT << shape.lowest, 0
        codes = array("q", descent.codes() if shape.has_codes else b"")
        starts = {start for start, _, _ in blocks} if codes else set()
        order = sorted(range(len(codes)), key=lambda index: index % _TRIAL_BLOCKS)
        for tried, index in enumerate(order):
            if tried > _TRIAL_BLOCKS + wins / _TRIAL_SHARE:
                return
            start, *sides = blocks[index]
            stop = min(start + step, shape.size)
            (first, last), *others = self._climbed.in_whole(start, stop)
            if codes[index] < 0 or others:
                continue
            are_open = start - step in starts, stop in starts
            for left, right in _offset_pairs(sides, are_open):
                had = end.tape.read(start + left, stop + right)
                result = ladder.mend(had, stop - start, codes[index])
                if result and descent.fits(index, result[1]):
                    shift = first - start
                    end.rebuild.patch(first, last, left - shift, right - shift, [result[0]])
                    self._marks.add(first * MARKS // end.shared.size)
                    end.mended["reed_solomon" if left == right else "vt"] += 1
                    wins += 1
                    yield start
                    break

    def _open_pieces(self, header: Header) -> list[Piece]:
        left_out, pieces = {start for start, _ in self._layout.left_out}, []
        above, is_whole = self._above, not (header.edits or header.goes_on or self._ran_short)
        for ask in self._end.shared.lanes[0].asks:
            if ask.start in left_out:
                pieces.append(unmatched_piece(ask, *self._offsets(ask.start, ask.stop)))
                continue
            edges = (Edge(offset, SURE) for offset in self._guides.offsets(ask.start, ask.stop))
            pieces.append(Piece(ask, 0, ask.start, ask.stop, next(edges), next(edges)))
            if above:
                blocks = ladder.blocks(ask.size, above.level)
                self._choice.judge(pieces[-1], blocks, self._growth, is_whole=is_whole)
        return pieces


def _offset_pairs(sides: list[int], are_open: tuple[bool, bool]) -> list[tuple[int, int]]:
    """Return the offsets that a block with one edit may have at its ends.

    `sides` are those of its run of open blocks. An open neighbour may have taken a slip itself.
    """
    left, right = sides
    if not any(are_open):
        return [(left, right)] if abs(left - right) <= 1 else []
    if are_open[1]:
        return [(left, left + slip) for slip in (0, 1, -1)]
    return [(right + slip, right) for slip in (0, 1, -1)]


def _threes(numbers: "array[int]") -> Iterator[tuple[int, int, int]]:
    return zip(numbers[::3], numbers[1::3], numbers[2::3], strict=True)
