"""The sender's side of a ladder's round. It prices the ladder, as it alone has both sketches."""

from vsync_cli.codes import gauge, ladder
from vsync_cli.codes.tape import open_tape
from vsync_cli.engine.answerer import Answerer
from vsync_cli.engine.one_round import ladder_messages as messages
from vsync_cli.engine.one_round.excerpt import Excerpt
from vsync_cli.engine.one_round.ladder_messages import Header, Layout, Role
from vsync_cli.engine.one_round.open_ranges import book, open_ranges, reopen
from vsync_cli.engine.planners.ladder_choice import choose_ladder
from vsync_cli.engine.planners.literal_prices import literal_prices


class LadderGiver:
    """Making one takes the sender's own sketches, while the receiver's are on their way."""

    def __init__(self, end: Answerer, message: bytes, *, is_ahead: bool = False) -> None:
        self._end, pieces = end, end.shared.open_ranges()
        book(end.shared, "instruction", message)
        self._request = request = messages.read_request(message, [b - a for a, b in pieces])
        guessed = (
            a for (a, _), role in zip(pieces, request.roles, strict=True) if role is Role.GUESSED
        )
        verdicts = [
            number
            for number, (start, guess) in enumerate(zip(guessed, request.guesses, strict=True))
            if end.is_guessed_right(start, *guess)
        ]
        self._header, self._layout = Header(verdicts, None), Layout.of(pieces, request, verdicts)
        self._climbed = Excerpt(end.content.read, self._layout.climbed)
        gauged = Excerpt(end.content.read, sorted(self._layout.climbed + self._layout.prefixes))
        chunks = gauged.chunks() if self._climbed.size else ()
        self._excerpt, self._gauged = (
            gauged,
            gauge.Gauged(chunks, request.form, messages.gauge_seed(pieces, is_ahead)),
        )

    def answer(self, message: bytes) -> list[bytes]:
        """The header, and then the cells if there are any."""
        request, climbed = self._request, self._climbed
        theirs = messages.read_sketches(book(self._end.shared, "gauge", message), request.form)
        if climbed.size:
            suspects = [self._gauged.suspects(span, theirs) for span in range(request.form.spans)]
            prices, excesses = (
                literal_prices(self._excerpt, suspects, self._gauged.novelty()),
                self._gauged.excesses(theirs),
            )
            choice = choose_ladder(climbed, excesses, prices, request, self._end.key("ladder"))
            self._header = Header(self._header.verdicts, *choice)
        answers = [messages.write_header(self._header, len(request.guesses))]
        book(self._end.shared, "instruction", answers[0])
        if shape := self._header.shape:
            tape = open_tape(climbed.read, climbed.size, 0)
            answers.append(messages.write_cells(ladder.cells(tape, shape), self._header))
        return answers

    def hear(self, message: bytes) -> None:
        """Takes what the receiver still lacks, which becomes the open pieces."""
        shape, message = self._header.shape, book(self._end.shared, "instruction", message)
        remainder = messages.read_remainder(message, shape) if shape else None
        ranges = open_ranges(self._layout, self._climbed, remainder)
        reopen(self._end.shared, ranges, self._header, remainder)
