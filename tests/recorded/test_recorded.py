"""Today's far end, against the near end of each released protocol. No planner takes part."""

import pytest

from tests import sample_trees
from tests.recorded.recording import (
    FOLDER,
    RUNS,
    RUNS_OF_0_2,
    choosing_ladders,
    hearing,
    load,
    stopped_clock,
    trees,
)
from vsync_cli.link.frames import DATA
from vsync_cli.protocol.messages import hello
from vsync_cli.protocol.wire import Kind, unpack
from vsync_cli.session import far_end


def recordings(pattern):
    return pytest.mark.parametrize("path", sorted(FOLDER.glob(pattern)), ids=lambda path: path.stem)


def meaning(kind, payload):
    """What is free to change is left out: abilities may grow, and zstd may pack otherwise."""
    return kind, None if kind == Kind.HELLO else payload if kind == DATA else unpack(payload)


def test_this_version_of_the_protocol_has_been_recorded():
    assert all((FOLDER / f"v{hello.VERSION}-{name}.json").exists() for name in RUNS)


def assert_answered_as_recorded(frames, source):
    with hearing(frames["near"]) as (link, sent), stopped_clock():
        assert far_end.serve(link, bytes(source)) == 0
    assert len(sent) == len(frames["far"])
    for today, (kind, payload, holds_literals) in zip(sent, frames["far"], strict=True):
        assert holds_literals or meaning(*today) == meaning(kind, payload)


@recordings("v*-pull-*.json")
def test_a_receiver_of_0_1_gets_the_answers_that_it_got(path, tmp_path):
    source = sample_trees.plant(tmp_path / "new", sample_trees.trees()[1], new=True)
    assert_answered_as_recorded(load(path), source)


@pytest.mark.parametrize("name", RUNS_OF_0_2)
def test_a_receiver_of_0_2_gets_the_answers_that_it_got(name, tmp_path):
    frames = load(FOLDER / f"0.2.0-{name}.json")
    source = sample_trees.plant(tmp_path / "new", trees(RUNS_OF_0_2[name][0])[1], new=True)
    with choosing_ladders(frames["ladders"]) as chooser:
        assert_answered_as_recorded(frames, source)
    assert chooser.call_count == len(frames["ladders"])


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("pull-pinged", Kind.PING),
        ("pull-removal", Kind.REMOVE),
        ("pull-guesses", Kind.GUESSES),
        ("pull-views", Kind.LOOK),
        ("pull-views-ahead", Kind.LOOK),
    ],
)
def test_a_recording_of_0_2_holds_the_message_that_it_is_for(name, kind):
    assert kind in [frame[0] for frame in load(FOLDER / f"0.2.0-{name}.json")["near"]]


@pytest.mark.parametrize("name", ["pull-ladder", "pull-ladder-and-a-round", "pull-views-ahead"])
def test_a_recording_of_0_2_holds_a_ladder(name):
    assert any(shape for shape, _, _ in load(FOLDER / f"0.2.0-{name}.json")["ladders"])


@recordings("v*-push-*.json")
def test_a_recorded_sender_is_understood(path, tmp_path):
    wanted = sample_trees.survey(
        sample_trees.plant(tmp_path / "new", sample_trees.trees()[1], new=True)
    )
    del wanted["edited"]
    destination = sample_trees.plant(tmp_path / "old", {}, new=False)
    with hearing(load(path)["near"]) as (link, _):
        assert far_end.serve(link, bytes(destination)) == 0
    assert sample_trees.survey(destination) == wanted
