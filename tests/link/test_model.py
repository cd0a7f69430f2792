"""The model is fed by simulated links, on a clock of the test's own."""

import pytest

from vsync_cli.link import delivery, model
from vsync_cli.link.delivery import FOLLOW, Follower, Reporter
from vsync_cli.link.model import LinkModel


class Clock:
    now = 1000.0


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    clock = Clock()
    for module in model, delivery:
        monkeypatch.setattr(module, "monotonic", lambda: clock.now)
    return clock


def streamed(clock, round_trip, bandwidth, size, pause, count, link=None):
    """Return the model of a sender that gives the link `size` bytes after each `pause`."""
    link, reports, free_at, begun = link or LinkModel(), [], 0, clock.now
    follower, reporter = Follower(link), Reporter(reports.append)
    follower.is_following = True
    reporter.hear(FOLLOW)
    sent = [(begun, 0, 1), *((begun + n * pause, 1 + n * size, size) for n in range(count))]
    for clock.now, start, length in sent:
        follower.note_sent(start, start + length, is_question=not start)
    for time, start, length in sent:
        free_at = max(free_at, time) + length / bandwidth
        clock.now = free_at + round_trip
        reporter.note_taken(start + length, is_news=True)
        reporter.report()
        follower.hear(reports.pop(), start + length)
    return link


@pytest.mark.parametrize(("round_trip", "bandwidth"), [(0.03, 1e5), (0.03, 1e7), (0.6, 1e6)])
def test_a_large_message_shows_the_bandwidth(round_trip, bandwidth):
    link = LinkModel()
    for size in 3_000_000, 100:
        link.note_exchange(round_trip + size / bandwidth, size)
    assert link.round_trip == pytest.approx(round_trip, rel=0.05)
    assert link.bandwidth == pytest.approx(bandwidth, rel=0.1)


@pytest.mark.parametrize(
    ("round_trip", "bandwidth"), [(1e-3, 8e3), (0.1, 250e3), (0.03, 1.25e6), (0.6, 5e6)]
)
def test_a_stream_that_fills_the_link_shows_its_bandwidth(clock, round_trip, bandwidth):
    link = streamed(clock, round_trip, bandwidth, size=100_000, pause=0.001, count=40)
    assert link.bandwidth == pytest.approx(bandwidth, rel=0.15) and link.is_full


def test_a_wide_link_shows_itself_though_a_slow_compressor_never_fills_it(clock):
    link = streamed(clock, 0.01, 125e6, size=40_000, pause=0.005, count=20)
    assert link.bandwidth > 50e6 and not link.is_full


@pytest.mark.parametrize(("before", "after"), [(10e6, 1e6), (1e6, 10e6)])
def test_the_model_forgets_what_the_link_once_was(clock, before, after):
    link = streamed(clock, 0.03, before, size=200_000, pause=0, count=100)
    streamed(clock, 0.03, after, size=200_000, pause=0, count=int(6 * after / 200_000), link=link)
    assert link.bandwidth == pytest.approx(after, rel=0.2)


def test_a_round_trip_that_has_grown_is_believed_after_a_while(clock):
    (link := LinkModel()).note_exchange(0.02)
    link.note_exchange(0.6)
    assert link.round_trip == 0.02
    clock.now += 100
    link.note_exchange(0.6)
    assert link.round_trip == 0.6


def test_a_late_answer_to_a_small_message_does_not_make_the_link_seem_slow():
    (link := LinkModel()).note_exchange(1e-3)
    link.note_exchange(0.5, 300)
    assert link.bandwidth == pytest.approx(40e6)


def test_a_limit_on_the_rate_caps_the_bandwidth():
    (link := LinkModel()).ceiling = 1e5
    assert (link.bandwidth, link.is_full) == (1e5, True)


@pytest.mark.parametrize("report", [b"\0", b"\0\xff", b"\0\0\0" + b"\xff" * 99, b"\7", b""])
def test_a_false_report_claims_no_more_than_was_sent(report):
    (follower := Follower(LinkModel())).note_sent(0, 1, is_question=True)
    follower.hear(report, 500)
    assert follower.taken <= 500
