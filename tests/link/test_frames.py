import random

import pytest

from vsync_cli.errors import IncompatibleError, ProtocolError
from vsync_cli.link.frames import DATA, GREETING, MAX_BANNER, MAX_PAYLOAD, Decoder, encode

SIZES = [0, 1, 127, 128, 1022, 1023, 5000]
FRAMES = [(kind, random.Random(size).randbytes(size)) for kind in (DATA, 3, 31) for size in SIZES]


def wire(frames):
    return b"".join(part for frame in frames for part in encode(*frame))


def decode(stream, step=1 << 20, **settings):
    decoder, frames = Decoder(**settings), []
    for start in range(0, len(stream), step):
        decoder.feed(stream[start : start + step])
        frames += iter(decoder.take, None)
    return frames


@pytest.mark.parametrize("step", [1, 2, 7, 1 << 20])
def test_frames_survive_any_chunking(step):
    assert decode(GREETING + wire(FRAMES), step) == FRAMES


def test_overhead_is_three_seven_or_twelve_bytes():
    overheads = [len(wire([(DATA, bytes(size))])) - size for size in SIZES]
    assert overheads == [3, 3, 3, 7, 7, 12, 12]


def test_the_layout_is_the_documented_one():
    assert GREETING.hex(" ") == "f6 f3 f9 ee e3"
    assert wire([(DATA, b"hi")]).hex(" ") == "02 d1 76 68 69"
    assert wire([(3, b"hi")]).hex(" ") == "8c 02 2b 68 69 01 1b 3c 03"


@pytest.mark.parametrize("frame", [(DATA, b"brief"), (3, b"full"), (DATA, bytes(1023))])
def test_any_one_wrong_byte_is_an_error_and_never_a_wait(frame):
    stream = wire([frame])
    for at in {*range(min(12, len(stream))), *range(len(stream) - 5, len(stream))}:
        for mask in range(1, 256):
            damaged = bytearray(stream)
            damaged[at] ^= mask
            with pytest.raises(ProtocolError):
                decode(GREETING + damaged)


@pytest.mark.parametrize("at", range(len(GREETING)))
def test_one_wrong_byte_in_the_greeting_is_forgiven(at):
    damaged = bytearray(b"Welcome\n" + GREETING + wire(FRAMES))
    damaged[8 + at] ^= 0x10
    assert decode(damaged, after_banner=True) == FRAMES


def test_a_later_greeting_in_the_data_does_not_hide_a_damaged_first_one():
    frames = [(3, b"hello"), (DATA, GREETING)]
    assert decode(b"x" + GREETING[1:] + wire(frames), after_banner=True) == frames


@pytest.mark.parametrize("step", [1, 3, 1 << 20])
def test_a_banner_is_skipped_only_where_one_may_come(step):
    stream = "Wélcome to vsync\r\n".encode() + GREETING + wire(FRAMES[:3])
    assert decode(stream, step, after_banner=True) == FRAMES[:3]
    with pytest.raises(IncompatibleError):
        decode(stream, step)


def test_an_endless_banner_is_refused():
    with pytest.raises(IncompatibleError):
        decode(b"y\n" * MAX_BANNER, after_banner=True)


def test_an_oversized_frame_is_refused_on_its_header_alone():
    header = encode(3, bytes(1023))[0][:3]
    size = (MAX_PAYLOAD + 1).to_bytes(4)
    with pytest.raises(ProtocolError, match="limit"):
        decode(GREETING + header + size + bytes([0xA5 ^ size[0] ^ size[3]]))
