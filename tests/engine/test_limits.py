"""Neither end trusts the other. Each refusal stands beside the most that is allowed."""

from collections import Counter

import pytest

from vsync_cli.engine import shared_state
from vsync_cli.engine.alphabet import ALPHABETS
from vsync_cli.engine.answerer import Answerer
from vsync_cli.engine.asker import Asker
from vsync_cli.engine.conversation_end import Setting
from vsync_cli.engine.interface import InMemory, Pair
from vsync_cli.engine.literals import CHUNK, CONTINUED, FRAME, STORED, Literals, zstd
from vsync_cli.engine.planners.tuned import Tuned
from vsync_cli.engine.questions import JOIN, WAIT, Question
from vsync_cli.engine.shared_state import Reply, SharedState
from vsync_cli.errors import ProtocolError

BYTES = ALPHABETS["bytes"]


class Zeros:
    def __init__(self, size):
        self.size = size

    def read(self, start, stop):
        return bytes(stop - start)


def answer(question, size, monkeypatch):
    """What a sender says to a receiver that keeps no limits of its own."""
    with monkeypatch.context() as patch:
        patch.setattr(shared_state, "validate", lambda question: question)
        message, _ = SharedState([size], BYTES, Counter()).write(Reply({0: ([0], [question])}))
    sender = Answerer(Zeros(size), [size], Setting(BYTES, 1, Counter()))
    return sender.answer(*sender.shared.read(message))


@pytest.mark.parametrize(
    ("allowed", "refused", "size"),
    [
        (Question(check=48), Question(check=49), 100),
        (Question(anchor=56, lead=1), Question(anchor=57, lead=1), 100),
        (Question(anchor=8, lead=1, span=1024), Question(anchor=8, lead=1, span=1025), 100),
        (Question(syndromes=2048), Question(syndromes=2049), 100),
        (Question(sketch=64), Question(sketch=65), 100),
        (Question(prefix=100), Question(prefix=101), 100),
        (Question(syndromes=2, parts=2, even=1), Question(syndromes=2), 131_071),
        (Question(vt=1, parts=2, even=1), Question(vt=1), 2**24 + 1),
        (Question(splice=1000), Question(splice=2**23), 2**23),
        (Question(check=1, parts=2**12), Question(check=1, parts=2**22), 2**22),
        (Question(vt=1), Question(burst=3), 100),
    ],
)
def test_a_question_past_a_limit_is_refused(allowed, refused, size, monkeypatch):
    assert answer(allowed, size, monkeypatch)
    with pytest.raises(ProtocolError):
        answer(refused, size, monkeypatch)


def test_a_piece_cannot_be_joined_to_nothing(monkeypatch):
    with pytest.raises(ProtocolError, match="unjoined"):
        answer(JOIN, 100, monkeypatch)


def test_a_conversation_cannot_go_on_for_ever():
    asking = SharedState([9], BYTES, Counter())
    for _ in range(shared_state.MAX_ROUNDS):
        asking.write(Reply({0: ([0], [WAIT])}))
    with pytest.raises(ProtocolError, match="1000 rounds"):
        asking.write(Reply({0: ([0], [WAIT])}))


def test_messages_of_the_wrong_length_are_refused():
    content, setting = InMemory(bytes(range(256)) * 9), Setting(BYTES, 1, Counter())
    receiver = Asker(content, [Pair(content.size, 0, content.size)], setting, Tuned(1))
    (instructions, _), sender = receiver.ask(), Answerer(content, [content.size], setting)
    with pytest.raises(ProtocolError, match="length"):
        Answerer(content, [content.size], setting).shared.read(instructions + b"\0")
    with pytest.raises(ProtocolError, match="length"):
        receiver.hear(sender.answer(*sender.shared.read(instructions))[:-1])


def unpacked(message, size):
    wanting = SharedState([size], BYTES, Counter())
    return next(Literals(wanting, wanting.want_all(), Zeros(size).read).unpacked(lambda: message))


@pytest.mark.parametrize(
    ("message", "size"),
    [
        (b"", 5),
        (bytes([STORED]) + b"too long", 5),
        (bytes([CONTINUED]) + b"no frame", 5),
        (bytes([FRAME]) + b"not zstd", 5),
        (bytes([FRAME + 23]) + zstd.compress(b"hello"), 5),
        (bytes([FRAME]) + zstd.compress(bytes(50 * CHUNK)), 50 * CHUNK),
    ],
    ids=["empty", "long", "continued", "garbage", "primer", "bomb"],
)
def test_damaged_literals_are_refused(message, size):
    assert unpacked(bytes([FRAME]) + zstd.compress(bytes(CHUNK)), CHUNK) == bytes(CHUNK)
    with pytest.raises(ProtocolError, match="literals are damaged"):
        unpacked(message, size)
