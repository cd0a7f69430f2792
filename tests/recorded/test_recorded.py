"""Today's far end, against the near end of each released protocol. No planner takes part."""

import pytest

from tests import sample_trees
from tests.recorded.recording import FOLDER, RUNS, hearing, load, stopped_clock
from vsync_cli.link.frames import DATA
from vsync_cli.protocol import hello_message
from vsync_cli.protocol.wire import Kind, unpack
from vsync_cli.transfer import far_end


def recordings(pattern):
    return pytest.mark.parametrize("path", sorted(FOLDER.glob(pattern)), ids=lambda path: path.stem)


def meaning(kind, payload):
    """What is free to change is left out: abilities may grow, and zstd may pack otherwise."""
    return kind, None if kind == Kind.HELLO else payload if kind == DATA else unpack(payload)


def test_this_version_of_the_protocol_has_been_recorded():
    assert all((FOLDER / f"v{hello_message.VERSION}-{name}.json").exists() for name in RUNS)


@recordings("v*-pull-*.json")
def test_a_recorded_receiver_gets_the_answers_that_it_got(path, tmp_path):
    frames = load(path)
    source = sample_trees.plant(tmp_path / "new", sample_trees.trees()[1], new=True)
    with hearing(frames["near"]) as (link, sent), stopped_clock():
        assert far_end.serve(link, bytes(source)) == 0
    assert len(sent) == len(frames["far"])
    for today, (kind, payload, holds_literals) in zip(sent, frames["far"], strict=True):
        assert holds_literals or meaning(*today) == meaning(kind, payload)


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
