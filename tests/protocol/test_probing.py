"""The pings by which the receiver finds out whether a view would pay."""

from types import SimpleNamespace

import pytest

from vsync_cli.link import model
from vsync_cli.protocol.abilities import Feature
from vsync_cli.protocol.messages import ping
from vsync_cli.protocol.messages.ping import Pinger

ENOUGH, LARGE = 8e6, 500_000_000


@pytest.fixture
def probed(monkeypatch):
    """Return a function that probes a simulated link, and gives its bandwidth and the pings."""

    def probe(round_trip, bandwidth, work, stake=LARGE, *, burst=0, hiccups=(), limit=None):
        link, pings, hiccups, handlers = model.LinkModel(), [], iter(hiccups), []

        def tell(_, padding):
            """As in TCP's slow start, each round trip carries twice what the last did."""
            trips = (padding // 14_000 + 1).bit_length()
            seconds = max(trips * round_trip, round_trip + max(padding - burst, 0) / bandwidth)
            pings.append((padding, seconds + next(hiccups, 0)))
            handlers[0](None)

        for module in model, ping:
            monkeypatch.setattr(module, "monotonic", lambda: sum(each[1] for each in pings))
        link.note_exchange(round_trip)
        link.ceiling = limit or link.ceiling
        ends = SimpleNamespace(model=link, wait_until=lambda *_: None)
        wire = SimpleNamespace(link=ends, tell=tell, listen=lambda _, take: handlers.append(take))
        Pinger(wire, Feature.ALL).probe(work, ENOUGH, stake)
        return link.bandwidth, pings

    return probe


@pytest.mark.parametrize("work", [2, 400])
@pytest.mark.parametrize(("round_trip", "bandwidth"), [(1e-3, 1e5), (0.03, 1.25e6), (0.1, 250e3)])
def test_a_slow_link_is_measured_for_little(probed, round_trip, bandwidth, work):
    found, pings = probed(round_trip, bandwidth, work)
    assert 0.8 * bandwidth < found < 1.7 * bandwidth
    assert sum(seconds for _, seconds in pings) < work / 4
    assert sum(padding for padding, _ in pings) < 600_000


@pytest.mark.parametrize(("round_trip", "work"), [(1e-4, 0.1), (1e-3, 2), (0.03, 400)])
def test_a_fast_link_is_found_fast_however_long(probed, round_trip, work):
    assert probed(round_trip, 125e6, work)[0] >= ENOUGH


def test_one_late_echo_misleads_in_neither_way(probed):
    assert probed(0.1, 250e3, 2, hiccups=[0.05])[0] < ENOUGH / 10
    assert probed(1e-4, 125e6, 2, hiccups=[0.01])[0] >= ENOUGH


def test_little_work_is_not_worth_a_padded_ping(probed):
    found, pings = probed(0.1, 250e3, 0.1)
    assert found < ENOUGH and pings == []


def test_a_shaper_that_lets_a_burst_through_is_not_taken_for_a_fast_link(probed):
    assert probed(1e-4, 250e3, 2, burst=32_000)[0] < ENOUGH / 10


@pytest.mark.parametrize("stake", [100_000, 700_000, 5_000_000])
@pytest.mark.parametrize("bandwidth", [1e5, 1e9])
def test_pings_cost_at_most_a_fiftieth_of_what_is_at_stake(probed, stake, bandwidth):
    assert sum(padding for padding, _ in probed(1e-4, bandwidth, 100, stake)[1]) <= stake / 50


def test_a_link_that_is_limited_to_a_low_rate_is_not_pinged(probed):
    assert probed(1e-4, 1e9, 100, limit=2e5) == (2e5, [])
