import pytest

from vsync_cli.protocol.link_survey import survey
from vsync_cli.protocol.link_timing import FASTEST

ENOUGH = 8e6


class Pings(list):
    """A fake link that logs its pings. As in TCP's slow start, each round trip carries double."""

    def __init__(self, round_trip, bandwidth, hiccups=()):
        self._round_trip, self._bandwidth, self._hiccups = round_trip, bandwidth, iter(hiccups)

    def __call__(self, padding):
        trips = (padding // 14_000 + 1).bit_length()
        seconds = max(trips * self._round_trip, self._round_trip + padding / self._bandwidth)
        self.append((padding, seconds := seconds + next(self._hiccups, 0)))
        return seconds


@pytest.mark.parametrize("work", [2, 400])
@pytest.mark.parametrize(("round_trip", "bandwidth"), [(1e-3, 1e5), (0.03, 1.25e6), (0.1, 250e3)])
def test_a_slow_link_is_measured_in_little_time_and_few_bytes(round_trip, bandwidth, work):
    pings = Pings(round_trip, bandwidth)
    assert 0.8 * bandwidth < survey(pings, work, ENOUGH) < 1.2 * bandwidth
    assert sum(seconds for _, seconds in pings) < work / 4
    assert sum(padding for padding, _ in pings) < 600_000


@pytest.mark.parametrize(("round_trip", "work"), [(1e-4, 0.1), (1e-3, 2), (0.03, 400)])
def test_a_fast_link_is_seen_to_be_fast_whatever_its_round_trip(round_trip, work):
    assert survey(Pings(round_trip, 125e6), work, ENOUGH) >= ENOUGH


def test_one_late_echo_makes_a_link_seem_neither_faster_nor_slower():
    assert survey(Pings(0.1, 250e3, hiccups=[0.05]), 2, ENOUGH) < ENOUGH / 10
    assert survey(Pings(1e-4, 125e6, hiccups=[0, 0.01]), 2, ENOUGH) >= ENOUGH


def test_little_work_is_not_worth_a_padded_ping():
    assert survey(pings := Pings(0.1, 250e3), 0.1, ENOUGH) < ENOUGH
    assert len(pings) == 1


def test_a_link_that_is_just_fast_enough_is_timed_again_only_for_much_work():
    little, much = Pings(0.03, 1.25e6), Pings(0.03, 1.25e6)
    assert survey(little, 1, 1e6) >= 1e6 and len(little) == 2
    survey(much, 100, 1e6)
    assert len(much) > 2


def test_a_shaper_that_lets_a_burst_through_is_not_taken_for_a_fast_link():
    assert survey(lambda padding: 1e-4 + max(padding - 32_000, 0) / 250e3, 2, ENOUGH) < ENOUGH / 10


@pytest.mark.parametrize("bandwidth", [10e6, 1e9])
def test_pings_cost_less_than_the_file_even_if_no_link_is_fast_enough_for_it(bandwidth):
    pings = Pings(1e-4, bandwidth)
    assert survey(pings, 0.1, 1e9, size=1_200_000) > 0.9 * min(bandwidth, FASTEST)
    assert sum(padding for padding, _ in pings) < (600_000 if bandwidth < FASTEST else 80_000)
