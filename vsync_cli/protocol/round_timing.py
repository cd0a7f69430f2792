"""Times the rounds of a conversation for the link's model, under `--rounds auto`.

The sender echoes the receiver's first message at once, and says with each answer how long it
thought, so that what is left of a wait is the link's. The receiver says with each message what
bandwidth it has found.
"""

from time import monotonic

from vsync_cli.errors import ProtocolError
from vsync_cli.link.model import BYTES_IN_FLIGHT, LinkModel

_STAMP = 3  # bytes
_TICK = 1e-4  # seconds
_RATE = 1000  # bytes a second


class Pace:
    """With a fixed number of rounds, or the most, nothing is timed and nothing is stamped."""

    def stamp_instructions(self, instructions: bytes, *, is_alone: bool) -> bytes:
        """`is_alone` says that the link is empty, so that the next answer will measure it."""
        return instructions

    def heard_instructions(self, message: bytes) -> bytes:
        return message

    def stamp_answers(self, answers: bytes) -> bytes:
        return answers

    def heard_answers(self, message: bytes) -> bytes:
        return message


class TimedPace(Pace):
    def __init__(self, model: LinkModel) -> None:
        self._model = model
        self._since = 0.0  # when the instructions that are being timed were sent, or heard
        self._crossed: int | None = None  # their size, at the receiver
        self._echo: float | None = None  # the seconds until their echo
        self._told = 0  # the bandwidth, at the sender
        self._is_first = False  # whether it has yet to answer in this conversation
        self._idled_at: float | None = None  # when it sent first answers that held nothing

    def stamp_instructions(self, instructions: bytes, *, is_alone: bool) -> bytes:
        if is_alone:
            self._since, self._crossed, self._echo = monotonic(), len(instructions), None
        return _stamp(self._model.bandwidth / _RATE) + instructions

    def heard_instructions(self, message: bytes) -> bytes:
        """A receiver of 0.2.0 has only an idle round to go by in a whole copy, and that may have
        waited for the sender. So the sender times the second half of it."""
        self._since = monotonic()
        if (told := max(int.from_bytes(message[:_STAMP]), 1) * _RATE) != self._told:
            self._model.adopt(told)
        if self._idled_at is not None:
            round_trip = max(self._since - self._idled_at, _TICK)
            self._model.adopt(max(told, BYTES_IN_FLIGHT / round_trip))
        self._told, self._idled_at = told, None
        return message[_STAMP:]

    def echo(self) -> bytes:
        self._is_first = True
        return b""

    def heard_echo(self, message: bytes) -> None:
        if message:
            raise ProtocolError("the far end answered where an echo was due")
        self._echo = monotonic() - self._since

    def stamp_answers(self, answers: bytes) -> bytes:
        now = monotonic()
        self._idled_at = now if self._is_first and not answers else None
        self._is_first = False
        return _stamp((now - self._since) / _TICK) + answers

    def heard_answers(self, message: bytes) -> bytes:
        if self._crossed is not None:
            waited, thought = monotonic() - self._since, int.from_bytes(message[:_STAMP]) * _TICK
            if self._echo and waited - self._echo > thought / 2:  # else it was held up by these
                self._model.note_exchange(self._echo, self._crossed)
            self._model.note_exchange(waited - thought, self._crossed + len(message))
            self._crossed = None
        return message[_STAMP:]


def _stamp(number: float) -> bytes:
    return min(int(number), 256**_STAMP - 1).to_bytes(_STAMP)
