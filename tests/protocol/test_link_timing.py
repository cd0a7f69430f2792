from collections import Counter
from random import Random

import pytest

from tests.engine.pairs import text
from vsync_cli.engine.alphabet import ALPHABETS
from vsync_cli.engine.literals import Literals
from vsync_cli.engine.shared_state import SharedState
from vsync_cli.protocol import link_timing
from vsync_cli.protocol.compression_level import REVIEW_BYTES, Compression
from vsync_cli.protocol.link_timing import LinkMeter, TimedPace

TEXT, NOISE = text(Random(1), 1 << 20), Random(1).randbytes(1 << 20)


def compression(block, size, bandwidth, frugal=False):
    shared = SharedState([size], ALPHABETS["bytes"], Counter())
    literals = Literals(
        shared,
        shared.want_all(),
        lambda start, stop: (2 * block)[start % len(block) :][: stop - start],
    )
    chooser = Compression(frugal=frugal)
    chooser.begin(literals, bandwidth)
    return chooser


@pytest.mark.parametrize(("round_trip", "bandwidth"), [(0.03, 1e5), (0.03, 1e7), (0.6, 1e6)])
def test_a_large_message_shows_the_bandwidth(round_trip, bandwidth):
    meter = LinkMeter()
    for size in 100, 3_000_000:
        meter.record(round_trip + size / bandwidth, size)
    assert meter.round_trip == pytest.approx(round_trip, rel=0.05)
    assert meter.bandwidth == pytest.approx(bandwidth, rel=0.1)


def exchanged(monkeypatch, echo_at, size):
    """Return both ends' pace after a round on a link of 0.1 s and 5 MB/s, with 0.3 s of work."""
    times = [0, 0.05, echo_at, 0.35, 0.4 + size / 5e6, 1]
    monkeypatch.setattr(link_timing, "monotonic", iter(times).__next__)
    receiver, sender = TimedPace(), TimedPace()
    assert sender.heard_instructions(receiver.stamp_instructions(b"?", is_alone=True)) == b"?"
    receiver.heard_echo(b"")
    assert receiver.heard_answers(sender.stamp_answers(bytes(size))) == bytes(size)
    sender.heard_instructions(receiver.stamp_instructions(b"?", is_alone=False))
    return receiver, sender


def test_the_first_round_measures_the_link_for_both_ends(monkeypatch):
    for end in exchanged(monkeypatch, 0.1, 1_000_000):
        assert end.bandwidth == pytest.approx(5e6, rel=0.1)


def test_an_echo_that_came_with_the_answers_does_not_make_the_link_seem_free(monkeypatch):
    assert exchanged(monkeypatch, 0.6, 1_000_000)[0].bandwidth < 5e6


def test_a_sender_that_was_busy_does_not_take_a_free_link_for_a_slow_one(monkeypatch):
    times = [0, 0.2, 0.2, 0.2, 0.2, 0.201, 5]  # the first message waits 0.2 s for the sender
    monkeypatch.setattr(link_timing, "monotonic", iter(times).__next__)
    receiver, sender = TimedPace(), TimedPace()
    sender.heard_instructions(receiver.stamp_instructions(b"?", is_alone=True))
    receiver.heard_echo(sender.echo())
    receiver.heard_answers(sender.stamp_answers(b""))
    for _ in "this conversation", "the next":
        sender.heard_instructions(receiver.stamp_instructions(b"?", is_alone=False))
        assert sender.bandwidth == pytest.approx(40e6)


def test_a_later_lane_with_nothing_to_answer_does_not_make_the_link_seem_free():
    receiver, sender = TimedPace(), TimedPace()
    sender.echo()
    for answers in b"!", b"", b"!":
        sender.heard_instructions(receiver.stamp_instructions(b"?", is_alone=False))
        assert sender.bandwidth == pytest.approx(receiver.bandwidth, rel=0.01)
        sender.stamp_answers(answers)


def test_a_long_delay_alone_does_not_earn_a_level_that_would_starve_a_fast_link():
    meter = LinkMeter()
    meter.record(0.15, 4)
    assert compression(TEXT, 50_000_000, meter.bandwidth).effort.level <= 12


def test_a_slower_link_earns_a_higher_compression_level():
    levels = [compression(TEXT, 50_000_000, speed).effort.level for speed in (150e6, 5e6, 1e6, 1e5)]
    assert levels == sorted(set(levels))


def test_noise_gets_the_lowest_compression_level():
    assert compression(NOISE, 50_000_000, 1e5).effort.level == 1


def test_a_count_of_rounds_compresses_hard_for_a_bounded_time():
    levels = [
        compression(TEXT, size, 150e6, frugal=True).effort.level for size in (1 << 20, 1 << 36)
    ]
    assert levels == [19, 3]


@pytest.mark.parametrize(("waited", "change"), [(0, int.__lt__), (95, int.__gt__)])
def test_the_compression_level_follows_whether_the_link_keeps_up(waited, change, monkeypatch):
    monkeypatch.setattr(
        "vsync_cli.protocol.compression_level.monotonic",
        iter([0, 100 if waited else 2, 101]).__next__,
    )
    paced = compression(TEXT, 500_000_000, 2e6)
    before = paced.effort.level
    paced.sent(3 * REVIEW_BYTES, REVIEW_BYTES, waited)
    assert change(paced.effort.level, before)
