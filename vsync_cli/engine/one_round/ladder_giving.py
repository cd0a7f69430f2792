"""The sender's side of a ladder's round. It prices the round, as it alone has both sketches."""

from collections.abc import Iterator

from vsync_cli.codes import gauge, ladder
from vsync_cli.codes.tape import open_tape
from vsync_cli.engine.answerer import Answerer
from vsync_cli.engine.interface import total_size
from vsync_cli.engine.one_round import ladder_messages as messages
from vsync_cli.engine.one_round.aligned_tiles import SyndromeGiver
from vsync_cli.engine.one_round.excerpt import Excerpt
from vsync_cli.engine.one_round.ladder_messages import (
    MAX_INSTALMENTS,
    Header,
    Layout,
    Role,
    Shortfall,
)
from vsync_cli.engine.one_round.open_ranges import book, reopen
from vsync_cli.engine.planners.ladder_choice import Terms, choose_ladder
from vsync_cli.engine.planners.ladder_forecast import Forecast
from vsync_cli.engine.planners.rung_prices import literal_prices, open_price
from vsync_cli.engine.planners.tile_choice import choose_tiles
from vsync_cli.engine.planners.tile_estimates import selections
from vsync_cli.errors import ProtocolError


class LadderGiver:
    """Making one takes the sender's own sketches, while the receiver's are on their way."""

    def __init__(self, end: Answerer, message: bytes, *, is_ahead: bool = False) -> None:
        self._end, pieces, read = end, end.shared.open_ranges(), end.content.read
        book(end.shared, "instruction", message)
        sizes = [stop - start for start, stop in pieces]
        self._request = request = messages.read_request(
            message, sizes, has_instalments=end.has_instalments
        )
        guessed = (
            a for (a, _), role in zip(pieces, request.roles, strict=True) if role is Role.GUESSED
        )
        verdicts = [
            number
            for number, (start, guess) in enumerate(zip(guessed, request.guesses, strict=True))
            if end.is_guessed_right(start, *guess)
        ]
        self.header, self._layout = Header(verdicts), Layout.of(pieces, request, verdicts)
        self._seed = messages.gauge_seed(end, pieces, is_ahead)
        self._excerpt = Excerpt(read, sorted(self._layout.climbed + self._layout.prefixes))
        self._tiled = Excerpt(read, request.covered(pieces))
        has_work = bool(self._layout.climbed)
        chunks = self._excerpt.chunks() if has_work else ()
        self._gauged = gauge.Gauged(chunks, request.form, self._seed)
        self._tiles = request.tiling.sketches(self._tiled, self._seed) if has_work else []
        self._syndromes: SyndromeGiver | None = None
        self._shortfall = Shortfall()
        self._forecast: Forecast
        self._terms: Terms

    def answer(self, message: bytes) -> Iterator[bytes]:
        """Return the header, and then any syndromes, and any cells."""
        end, request = self._end, self._request
        sketches, tiles = messages.read_sketches(book(end.shared, "gauge", message), request)
        if self._layout.climbed:
            self.header = self._plan(sketches, tiles)
        return self._answers()

    def hear(self, message: bytes) -> Iterator[bytes] | None:
        """Take what the receiver still lacks. Return the next answers, if it asks for any."""
        end, header = self._end, self.header
        message = book(end.shared, "instruction", message)
        remainder = messages.read_remainder(message, header, self._request)
        self._layout = reopen(end.shared, self._layout, header, remainder)
        self._shortfall = remainder.shortfall if header.aligned else self._shortfall
        if not remainder.goes_on:
            return None
        if end.shared.rounds >= MAX_INSTALMENTS:
            raise ProtocolError(f"a ladder was asked for in over {MAX_INSTALMENTS} instalments")
        self._request = self._request.later()
        self._forecast = self._forecast.after(header, remainder, total_size(self._layout.climbed))
        bulk = open_price(Excerpt(end.content.read, [(0, end.shared.size)]), self._layout.climbed)
        terms = Terms(self._request, self._terms.prices._replace(bulk=bulk), self._terms.seed)
        self.header = Header([], *choose_ladder(self._forecast, terms), is_later=True)
        return self._answers()

    def last_answers(self) -> list[bytes]:
        """Return the messages that are due just before the first literals."""
        return self._syndromes.second_instalment(self._shortfall) if self._syndromes else []

    def _answers(self) -> Iterator[bytes]:
        end, header = self._end, self.header
        yield book(end.shared, "instruction", messages.write_header(header, self._request))
        if header.aligned:
            aligned = Excerpt(end.content.read, self._layout.aligned)
            self._syndromes = SyndromeGiver(end, aligned, header.aligned, self._seed)
            yield self._syndromes.first_instalment()
        if header.shape:
            climbed = Excerpt(end.content.read, self._layout.climbed)
            tape = open_tape(climbed.read, climbed.size, 0)
            mixed = header.hash_bits if end.has_instalments else ()
            yield messages.write_cells(ladder.cells(tape, header.shape, mixed), header)

    def _plan(self, sketches: list[gauge.Sketch], tiles: list[bytes]) -> Header:
        request, gauged, layout = self._request, self._gauged, self._layout
        suspects = [gauged.suspects(span, sketches) for span in range(request.form.spans)]
        prices = literal_prices(self._excerpt, suspects, gauged.novelty())
        terms = self._terms = Terms(request, prices, self._end.key("ladder"))
        excesses = gauged.excesses(sketches)

        def layout_with(tiles: list[int]) -> Layout:
            return layout.aligning(request.tiling.ranges(self._tiled, tiles))

        flips = list(map(request.tiling.strata.flips, self._tiles, tiles))
        offered = selections(request.tiling, flips)
        selection, aligned = choose_tiles(offered, layout_with, excesses, terms)
        self._layout = layout_with(aligned.tiles) if aligned else layout
        self._forecast = Forecast(self._layout, request.form, excesses, selection)
        rungs = choose_ladder(self._forecast, terms)
        return Header(self.header.verdicts, *rungs)._replace(aligned=aligned)
