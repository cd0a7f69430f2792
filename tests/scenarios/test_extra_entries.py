"""A run with nothing to do stays cheap when the destination has entries that the source lacks."""

import os
import random
from pathlib import Path

import pytest

from tests.scenarios.runs import sync
from tests.scenarios.trees import NEW, build, contents, file, hard_link, noise, symlink
from vsync_cli.codes import sieve


def scattered(count, seed, times=range(NEW)):
    pick = random.Random(seed)
    names = (f"d{pick.randrange(8)}/{pick.getrandbits(40):x}" for _ in range(count))
    return {name: file(b"x" * pick.randrange(99), time=pick.choice(times)) for name in names}


@pytest.mark.parametrize("way", ["push", "pull"])
@pytest.mark.parametrize(
    ("extra", "most"),
    [
        (scattered(40, 1), 700),
        (scattered(600, 1, range(NEW + 1, NEW + 999)), 350),
        ({f"uploads/{name}": entry for name, entry in scattered(300, 1).items()}, 350),
        ({"d1/twin": hard_link("d2/first"), "d2/first": b"x", "d3/link": symlink("x")}, 400),
    ],
    ids=["scattered", "newer", "a folder", "links"],
)
def test_extra_entries_cost_next_to_nothing(work, way, extra, most):
    build("src", scattered(400, 0))
    build("dst", scattered(400, 0) | extra)
    for options in ["--rounds=1"], ["-HX", "--delete", "--filter=P *"]:
        outcome = sync(way, *options)
        assert outcome.changed == [] and outcome.cost < most


@pytest.mark.parametrize("way", ["push", "pull"])
def test_putting_back_the_times_of_their_folders_is_cheap(work, way):
    build("src", scattered(400, 0))
    build("dst", scattered(400, 0))
    for folder in "", "d1/", "d5/":
        Path(f"dst/{folder}upload").touch()
    outcome = sync(way)
    assert outcome.changed == [".", "d1", "d5"] and outcome.cost < 400


def test_changes_still_arrive_among_extra_entries(work):
    build("src", scattered(300, 0) | scattered(30, 2) | {"d0/edited": noise(99)})
    build("dst", scattered(300, 0) | scattered(50, 1) | {"d0/edited": noise(98)})
    before = contents("dst")
    assert sync("push").code == 0 and contents("dst") == before | contents("src")
    os.remove("src/d0/edited")
    assert sync("pull", "--delete", "--exclude=x").code == 0 and contents("dst") == contents("src")


@pytest.mark.parametrize(("count", "surplus"), [(1, 1), (50, 900), (3000, 7), (40_000, 1500)])
def test_a_sketch_finds_the_surplus_keys_at_a_few_bytes_each(count, surplus):
    pick = random.Random(count)
    keys = [pick.getrandbits(64) for _ in range(count + surplus + 2)]
    theirs, ours = keys[: count + 2], keys[2:]
    sketch = sieve.sketch(theirs, surplus)
    assert len(sketch) == sieve.sketch_size(len(theirs), surplus) <= 6 * surplus + 24
    assert sieve.surplus_keys(ours, len(theirs), surplus, sketch) == set(keys[count + 2 :])
