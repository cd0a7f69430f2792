"""The receiver's side of a ladder's round: it sends the gauge, and goes down the ladder alone."""

from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence

from vsync_cli.codes import gauge, ladder
from vsync_cli.codes._kernels import Descent
from vsync_cli.codes.align import SURE
from vsync_cli.codes.ladder import Shape
from vsync_cli.engine.asker import Asker
from vsync_cli.engine.interface import Pair
from vsync_cli.engine.one_round import ladder_messages as messages
from vsync_cli.engine.one_round.excerpt import Excerpt
from vsync_cli.engine.one_round.ladder_messages import MARKS, MAX_BLOCKS, Layout, Remainder
from vsync_cli.engine.one_round.open_ranges import book, open_ranges, reopen
from vsync_cli.engine.pieces import Edge, Piece, unmatched_piece
from vsync_cli.engine.planners.gauge_choice import GaugeChoice
from vsync_cli.engine.questions import Ask

_HOPELESS = 16  # once most of so many blocks are unknown, the rungs below are overloaded too
_TRIAL_BLOCKS, _TRIAL_SHARE = 256, 1 / 32  # mending stops if it fails on so many more than it mends


class LadderTaker:
    def __init__(self, end: Asker, pairs: Sequence[Pair], choice: GaugeChoice) -> None:
        self._end, self._choice = end, choice
        self._pieces, self._pairs = end.shared.open_ranges(), [pair for pair in pairs if pair.size]
        self._request, self._gauged = choice.request(self._pieces, self._pairs, end)
        self._edges: dict[int, tuple[int, int]] = {}  # each open block's offsets, by its number
        self._marks: set[int] = set()
        self._growth = 1.0  # of the number of open blocks, on the last level
        self._ran_short, self._edits = False, 0
        self._is_final = False  # what is open is not worth another round

    def request(self) -> bytes:
        sizes = [pair.size for pair in self._pairs]
        return book(self._end.shared, "instruction", messages.write_request(self._request, sizes))

    def resize(self, end: Asker, pairs: Sequence[Pair]) -> None:
        """Goes on with the true sizes. No piece may have changed that lies before a guess."""
        self._end, self._pieces = end, end.shared.open_ranges()
        self._pairs = [pair for pair in pairs if pair.size]

    def sketches(self, *, is_ahead: bool = False) -> bytes:
        chunks = Excerpt(self._end.content.read, self._gauged).chunks()
        seed = messages.gauge_seed(self._pieces, is_ahead)
        sketches = gauge.Gauged(chunks, self._request.form, seed).sketches
        return book(self._end.shared, "gauge", messages.write_sketches(sketches))

    def descend(self, receive: Callable[[], bytes]) -> bytes:
        """Settles what the ladder allows, and returns the message that says what is left."""
        end, message = self._end, book(self._end.shared, "instruction", receive())
        reader = messages.HeaderReader(message, len(self._request.guesses))
        layout = Layout.of(self._pieces, self._request, reader.verdicts)
        climbed = self._climbed = Excerpt(end.content.read, layout.climbed)
        header, remainder = reader.header(end.key("ladder"), climbed.size), None
        for start, stop in layout.prefixes:
            end.rebuild.copy(start, stop, self._offsets(start)[0])
        if shape := header.shape:
            cells = messages.read_cells(receive(), header)
            descent = Descent(end.tape, shape.for_kernel(), cells, self._guides(layout))
            remainder = self._settle(
                descent, shape, self._go_down(descent, shape, header.hash_bits)
            )
        ranges = open_ranges(layout, climbed, remainder)
        reopen(end.shared, ranges, header, remainder)
        self._edits = header.edits
        is_whole = bool(remainder and shape and remainder.level == shape.lowest)
        self._is_final = is_whole and not (header.edits or self._ran_short)
        end.reopen(
            self._open_pieces(end.shared.lanes[0].asks, layout, remainder), is_idle=not shape
        )
        message = messages.write_remainder(remainder, shape) if remainder and shape else b""
        return book(end.shared, "instruction", message)

    def _offsets(self, place: int) -> tuple[int, int]:
        """Those of the first piece that holds a place."""
        index = bisect_right(self._pieces, (place + 1,)) - 1
        (start, stop), pair = self._pieces[index], self._pairs[index]
        return pair.old_start - start, pair.old_stop - stop

    def _guides(self, layout: Layout) -> bytes:
        guides, at = array("q"), 0
        for start, stop in layout.climbed:
            guides.extend((at, *(offset + start - at for offset in self._offsets(start))))
            at += stop - start
        return guides.tobytes()

    def _go_down(self, descent: Descent, shape: Shape, hash_bits: Sequence[int]) -> int:
        """Returns the level that it got to."""
        choice, level, is_lost, above = self._choice, shape.highest, False, MAX_BLOCKS
        while True:
            bits = hash_bits[shape.highest - level]
            left = descent.match(bits, choice.radius(shape, bits)) and descent.search(False)
            if left > above and choice.searches_everywhere(
                level, left - above, self._end.tape_size
            ):
                growth, left = left - above, descent.search(True)
                choice.note_search(level, 1 - (left - above) / growth)
            self._growth = max(left / above, 1) if level < shape.highest else 1.5
            if level == shape.lowest or is_lost or not 0 < left <= MAX_BLOCKS // 2:
                return level
            is_lost, level, above = 2 * descent.halve() > left > _HOPELESS, level - 1, left
            self._ran_short |= is_lost

    def _settle(self, descent: Descent, shape: Shape, level: int) -> Remainder:
        rebuild, climbed = self._end.rebuild, self._climbed
        matches = array("q", descent.matches())
        for start, stop, offset in _threes(matches):
            for first, last in climbed.in_whole(start, stop):
                rebuild.copy(first, last, offset - (first - start))
                start += last - first
        blocks, step = list(_threes(array("q", descent.blocks()))), ladder.UNIT << level
        mended = set(self._mend(descent, shape, blocks)) if level == shape.lowest else set()
        self._edges = {at // step: (left, right) for at, left, right in blocks if at not in mended}
        return Remainder(level, list(self._edges), sorted(self._marks))

    def _mend(
        self, descent: Descent, shape: Shape, blocks: list[tuple[int, int, int]]
    ) -> Iterator[int]:
        """Yields the start of each block that its codes put right."""
        end, step, wins = self._end, ladder.UNIT << shape.lowest, 0
        codes = array("q", descent.codes() if shape.has_codes else b"")
        order = sorted(range(len(codes)), key=lambda index: index % _TRIAL_BLOCKS)
        for tried, index in enumerate(order):
            if tried > _TRIAL_BLOCKS + wins / _TRIAL_SHARE:
                return
            start, left, right = blocks[index]
            stop = min(start + step, shape.size)
            (first, last), *others = self._climbed.in_whole(start, stop)
            if codes[index] < 0 or abs(left - right) > 1 or others:
                continue
            had = end.tape.read(start + left, stop + right)
            result = ladder.mend(had, stop - start, codes[index])
            if result and descent.fits(index, result[1]):
                shift = first - start
                end.rebuild.patch(first, last, left - shift, right - shift, [result[0]])
                self._marks.add(first * MARKS // end.shared.size)
                end.mended["reed_solomon" if len(had) == stop - start else "vt"] += 1
                wins += 1
                yield start

    def _open_pieces(
        self, asks: list[Ask], layout: Layout, remainder: Remainder | None
    ) -> list[Piece]:
        left_out, pieces, place = {start for start, _ in layout.left_out}, [], self._climbed.place
        step = ladder.UNIT << remainder.level if remainder else 0
        for ask in asks:
            if ask.start in left_out:
                pieces.append(unmatched_piece(ask, *self._offsets(ask.start)))
                continue
            left, right = self._offsets(ask.start) if not step else (0, 0)
            count = max(self._edits * ask.size / max(self._climbed.size, 1), 1)
            if step:
                start = place(ask.start)
                first, last, shift = (
                    start // step,
                    (start + ask.size - 1) // step,
                    ask.start - start,
                )
                left, right = self._edges[first][0] - shift, self._edges[last][1] - shift
                count = last - first + 1
            piece = Piece(ask, 0, ask.start, ask.stop, Edge(left, SURE), Edge(right, SURE))
            self._choice.judge(piece, count, self._growth, is_final=self._is_final)
            pieces.append(piece)
        return pieces


def _threes(numbers: "array[int]") -> Iterator[tuple[int, int, int]]:
    return zip(numbers[::3], numbers[1::3], numbers[2::3], strict=True)
