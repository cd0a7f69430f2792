"""Where round trips are dear, a run takes no more conversations than it must."""

import os
import time
from pathlib import Path

import pytest

from tests.hooks import around, before, setting
from tests.scenarios.runs import sync
from tests.scenarios.trees import OLD, build, describe, file, noise
from vsync_cli.link.delivery import Reporter
from vsync_cli.protocol.messages import ping as ping_message
from vsync_cli.protocol.messages.ping import LONG_ROUND_TRIP, Pinger
from vsync_cli.protocol.wire import Wire


def build_edited(size):
    old = noise(size)
    build("dst", {"data": file(old, time=OLD)})
    build("src", {"data": old[:1000] + old[1003:100_000] + b"new" * 5 + old[100_000:]})


def synced(way, *options, **hooks):
    outcome = sync(way, "--no-whole-file", *options, **hooks)
    assert outcome.code == 0, outcome.err
    assert describe("dst") == describe("src")
    return outcome.report


@pytest.mark.parametrize("files", [5, 200])
def test_one_round_needs_no_conversation_about_digests(way, files):
    old = {f"{number:03}": noise(2000, number) for number in range(files)}
    new = old | {"002": old["002"][:-1] + b"!", "004": b"!" + old["004"][1:]}
    build("dst", {name: file(data, time=OLD) for name, data in old.items()})
    build("src", new)

    def tell(original, wire, kind, *fields):
        with open("asked", "a") as log:
            print(kind.name, file=log)
        original(wire, kind, *fields)

    report = synced(way, "--rounds=1", "--no-whole-file", receiver=around(Wire, "tell", tell))
    assert "ASK" not in Path("asked").read_text().partition("COMPARE")[2] != ""
    assert (report["files_updated"] - report["files_reused"], report["rounds"]) == (2, 1)


@pytest.fixture
def real_patience(work, monkeypatch):
    monkeypatch.setattr(ping_message, "LONG_ROUND_TRIP", LONG_ROUND_TRIP)


@pytest.mark.parametrize("way", ["push", "pull"])
@pytest.mark.parametrize(("size", "most"), [(4_000_000, 5000), (12_000_000, 8000)])
def test_the_default_climbs_a_ladder_once_its_ping_is_late(real_patience, way, size, most):
    telling = around(
        Pinger, "is_long", lambda is_long, ping: (is_long(ping), os.write(judge, b"."))[0]
    )
    judged, judge = os.pipe()
    build_edited(size)
    late = before(Reporter, "report", lambda: os.read(judged, 1))
    report = synced(way, sender=late, receiver=telling)
    os.close(judged)
    os.close(judge)
    assert report["bits"]["gauge"]
    assert report["bytes_sent"] + report["bytes_received"] < most


@pytest.mark.parametrize("way", ["push", "pull"])
def test_the_default_climbs_no_ladder_if_its_ping_is_answered_in_time(work, way):
    build_edited(12_000_000)
    report = synced(way, receiver=setting(ping_message, "LONG_ROUND_TRIP", 30))
    assert not report["bits"]["gauge"]


@pytest.mark.parametrize("way", ["push", "pull"])
def test_a_receiver_may_finish_before_its_ping_is_answered(real_patience, way):
    for top in "src", "dst":
        build(top, {"same": file(b"same", time=OLD)})
    synced(way, sender=before(Reporter, "report", lambda: time.sleep(0.5)))
