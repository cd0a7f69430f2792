import pytest

from vsync_cli.link.model import LinkModel
from vsync_cli.protocol import round_timing
from vsync_cli.protocol.round_timing import TimedPace


def ends():
    """Return the pace of a receiver and of a sender, and then their models."""
    models = LinkModel(), LinkModel()
    return *map(TimedPace, models), *models


def exchanged(monkeypatch, echo_at, size):
    """Return both ends' pace after a round on a link of 0.1 s and 5 MB/s, with 0.3 s of work."""
    times = [0, 0.05, echo_at, 0.35, 0.4 + size / 5e6, 1]
    monkeypatch.setattr(round_timing, "monotonic", iter(times).__next__)
    receiver, sender, *models = ends()
    assert sender.heard_instructions(receiver.stamp_instructions(b"?", is_alone=True)) == b"?"
    receiver.heard_echo(b"")
    assert receiver.heard_answers(sender.stamp_answers(bytes(size))) == bytes(size)
    sender.heard_instructions(receiver.stamp_instructions(b"?", is_alone=False))
    return models


def test_the_first_round_measures_the_link_for_both_ends(monkeypatch):
    for end in exchanged(monkeypatch, 0.1, 1_000_000):
        assert end.bandwidth == pytest.approx(5e6, rel=0.1)


def test_an_echo_that_came_with_the_answers_does_not_make_the_link_seem_free(monkeypatch):
    assert exchanged(monkeypatch, 0.6, 1_000_000)[0].bandwidth < 5e6


def test_a_sender_that_was_busy_does_not_take_a_free_link_for_a_slow_one(monkeypatch):
    times = [0, 0.2, 0.2, 0.2, 0.2, 0.201, 5]  # the first message waits 0.2 s for the sender
    monkeypatch.setattr(round_timing, "monotonic", iter(times).__next__)
    receiver, sender, *models = ends()
    sender.heard_instructions(receiver.stamp_instructions(b"?", is_alone=True))
    receiver.heard_echo(sender.echo())
    receiver.heard_answers(sender.stamp_answers(b""))
    for _ in "this conversation", "the next":
        sender.heard_instructions(receiver.stamp_instructions(b"?", is_alone=False))
        assert models[1].bandwidth == pytest.approx(40e6)


def test_a_later_lane_with_nothing_to_answer_does_not_make_the_link_seem_free():
    receiver, sender, *models = ends()
    sender.echo()
    for answers in b"!", b"", b"!":
        sender.heard_instructions(receiver.stamp_instructions(b"?", is_alone=False))
        assert models[1].bandwidth == pytest.approx(models[0].bandwidth, rel=0.01)
        sender.stamp_answers(answers)
