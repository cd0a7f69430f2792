"""A lane: open pieces that are asked about in one message and answered in another.

A conversation with one lane takes turns. With several, the receiver works on one lane's answers
while the next one's cross the link and the sender prepares a third's.
"""

from collections import Counter

from vsync_cli.codes.reed_solomon import WORD_BITS
from vsync_cli.engine.alphabet import Alphabet
from vsync_cli.engine.audit import Audit
from vsync_cli.engine.questions import MAX_FIELDS, Ask, Layout
from vsync_cli.errors import ProtocolError


class Lane:
    """It holds asks, in order of place, or else an audit."""

    def __init__(self, asks: list[Ask], round: int, audit: Audit | None = None) -> None:
        self.asks, self.round, self.audit = asks, round, audit
        self.start = asks[0].start if asks else 0

    def guesses(self) -> list[int]:
        """Which asks hold a guess. The answers begin with a bit for each: whether it was right."""
        guesses = [index for index, ask in enumerate(self.asks) if ask.question.prefix]
        if any(ask.question.prefix > ask.size for ask in map(self.asks.__getitem__, guesses)):
            raise ProtocolError("a guess is longer than its piece")
        return guesses

    def accept_guess(self, index: int) -> None:
        """Leaves a wait on what follows the prefix, or on the prefix if that is all."""
        ask = self.asks[index]
        rest = ask.start + ask.question.prefix
        self.asks[index] = Ask(rest if rest < ask.stop else ask.start, ask.stop)

    def layouts(self, alphabet: Alphabet) -> list[Layout]:
        layouts = [ask.layout(alphabet) for ask in self.asks]
        if sum(len(layout.widths) for layout in layouts) > MAX_FIELDS:
            raise ProtocolError(f"a round asks for more than {MAX_FIELDS:,} numbers")
        return layouts

    def widths(self, guesses: int, layouts: list[Layout], tally: Counter[str]) -> bytes:
        """The width of each number in the answers, which are added to the tally by kind."""
        if self.audit:
            count = self.audit.stop - self.audit.first
            tally["audit"] += count * WORD_BITS
            return bytes([WORD_BITS]) * count
        tally["check"] += guesses
        for by_kind, count in Counter([layout.bits for layout in layouts]).items():
            for kind, bits in by_kind:
                tally[kind] += count * bits
        return b"\1" * guesses + b"".join([layout.widths for layout in layouts])
