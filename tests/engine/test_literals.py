from collections import Counter
from itertools import cycle
from random import Random

import pytest

from tests.engine.pairs import text
from vsync_cli.engine import literals as module
from vsync_cli.engine.alphabet import ALPHABETS
from vsync_cli.engine.interface import InMemory
from vsync_cli.engine.literals import Effort, Literals
from vsync_cli.engine.shared_state import Section, SharedState

NEW = text(Random(1), 300_000)
WANTED = [(at, at + 400) for at in range(1000, 290_000, 7000)]


def crossed(*efforts):
    """The size of the messages, having checked that the receiver reads no wanted byte itself."""
    shared = SharedState([len(NEW)], ALPHABETS["bytes"], Counter())
    section, known = Section(0, len(NEW), WANTED), bytearray(NEW)
    for start, stop in WANTED:
        known[start:stop] = bytes(stop - start)
    sender = Literals(shared, section, lambda start, stop: NEW[start:stop])
    receiver = Literals(shared, section, lambda start, stop: bytes(known[start:stop]))
    messages = [message for message, _ in sender.messages(cycle(efforts).__next__)]
    stream = receiver.unpacked(iter(messages).__next__)
    assert b"".join(stream) == b"".join(NEW[start:stop] for start, stop in WANTED)
    return sum(map(len, messages))


def test_settled_neighbours_make_literals_smaller():
    assert crossed(Effort(19, 1 << 18)) < 0.95 * crossed(Effort(19)) < 0.5 * crossed(Effort(0))


def test_the_level_can_change_between_any_two_messages():
    assert crossed(Effort(3, 9000, 700), Effort(0, 0, 333), Effort(9, 0, 50), Effort(9, 0, 999)) > 0


@pytest.mark.parametrize("limit", [1 << 13, 1 << 15])
def test_a_primer_that_does_not_fit_is_spread_over_several_frames(limit, monkeypatch):
    whole = crossed(Effort(9, 1 << 18))
    monkeypatch.setattr(module, "MAX_PRIMER", limit // 4)
    assert crossed(Effort(9, 1 << 18)) > whole


def test_a_primer_is_the_settled_bytes_beside_each_wanted_range():
    """The layout is part of the protocol: this frame is made without the sender's code."""
    shared = SharedState([1000], ALPHABETS["bytes"], Counter())
    section = Section(3, 560, [(10, 50), (90, 130), (500, 540)])
    primer = NEW[3:10] + NEW[50:90] + NEW[130:162] + NEW[468:500] + NEW[540:560]
    stream = primer[::-1][:20] + primer[5:105]
    prefix = module.zstd.ZstdDict(primer, is_raw=True).as_prefix
    message = bytes([module.FRAME + 5]) + module.zstd.compress(stream, 19, zstd_dict=prefix)
    assert len(message) < 60
    literals = Literals(shared, section, lambda start, stop: NEW[start:stop])
    assert list(literals.unpacked(lambda: message)) == [stream]


def test_a_primer_can_take_from_one_side_what_another_lacks():
    """All the ranges but one touch their neighbours, and that one repeats something far back."""
    noise = Random(2).randbytes(100_000)
    new = noise + noise[50_000:60_000] + bytes(400)
    wanted = [(100_000, 110_000), *((at, at + 10) for at in range(110_020, len(new), 20))]
    shared = SharedState([len(new)], ALPHABETS["bytes"], Counter())
    literals = Literals(shared, Section(0, len(new), wanted), lambda a, b: new[a:b])
    sizes = []
    for effort in Effort(9, 1 << 17), Effort(9, 1 << 17, fills_primer=True):
        [(message, _)] = literals.messages(lambda effort=effort: effort)
        assert b"".join(literals.unpacked(iter([message]).__next__)) == literals.read(0, 1 << 20)
        sizes.append(len(message))
    assert sizes[0] > 10_000 > 100 > sizes[1]


def test_noise_is_stored_untried_and_the_frame_goes_on_after_it(monkeypatch):
    monkeypatch.setattr(module, "PROVEN_NOISE", 100_000)
    new = NEW[:100_000] + Random(2).randbytes(500_000) + NEW[:100_000]
    shared = SharedState([len(new)], ALPHABETS["bytes"], Counter())
    literals = Literals(shared, Section(0, len(new), [(0, len(new))]), InMemory(new).read)
    effort = Effort(1, chunk=50_000, skips_noise=True)
    messages = [message for message, _ in literals.messages(lambda: effort)]
    stored = [at for at, message in enumerate(messages) if message[0] == module.STORED]
    assert stored == list(range(4, 12))
    assert len(messages[-1]) < 1000  # it repeats what the frame held before the noise
    assert b"".join(literals.unpacked(iter(messages).__next__)) == new
