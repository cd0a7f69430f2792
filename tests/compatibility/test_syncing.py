"""Each release, built from its commit, syncs with today's code at either end."""

import gzip
from random import Random

import pytest

from tests import sample_trees
from tests.releases import CUT_SHELL, TODAY, cost, run


@pytest.mark.parametrize("rounds", ["1", "3", "max", "auto"])
@pytest.mark.parametrize("verb", ["push", "pull"])
@pytest.mark.parametrize("old_end", ["near", "far"])
def test_a_release_syncs_with_today(release, tmp_path, old_end, verb, rounds):
    old, new = sample_trees.trees()
    large = Random(0).randbytes(2 << 20)
    old, new = old | {"large": large}, new | {"large": large[:99_999] + large[100_000:]}
    source = sample_trees.plant(tmp_path / "new", new, new=True)
    destination = sample_trees.plant(tmp_path / "old", old, new=False)
    ends = (release, TODAY) if old_end == "near" else (TODAY, release)
    report = run(*ends, verb, source, destination, "-a", "--delete", f"--rounds={rounds}")
    assert cost(report) < len(large) / 4
    assert sample_trees.survey(destination) == sample_trees.survey(source)


@pytest.mark.parametrize("options", [[], ["--no-unpack"]])
@pytest.mark.parametrize("verb", ["push", "pull"])
def test_a_compressed_file_goes_plainly_with_0_1(release_0_1, tmp_path, verb, options):
    text = Random(0).randbytes(100_000).hex().encode()
    source = sample_trees.plant(tmp_path / "new", {"a.gz": gzip.compress(b"!" + text)}, new=True)
    destination = sample_trees.plant(tmp_path / "old", {"a.gz": gzip.compress(text)}, new=False)
    report = run(TODAY, release_0_1, verb, source, destination, "--rounds=max", *options)
    assert (report["exit_code"], report["files_unpacked"]) == (0, 0)
    assert sample_trees.survey(destination) == sample_trees.survey(source)


@pytest.mark.parametrize("verb", ["push", "pull"])
def test_a_part_that_a_release_left_is_resumed(release, tmp_path, verb):
    source = sample_trees.plant(tmp_path / "new", {"big": Random(0).randbytes(4_000_000)}, new=True)
    destination = tmp_path / "old"
    assert run(release, release, "push", source, destination, shell=CUT_SHELL)["exit_code"]
    (part,) = destination.iterdir()
    kept = part.stat().st_size
    assert kept > 1_000_000
    assert cost(run(TODAY, TODAY, verb, source, destination)) < 4_000_000 - kept + 50_000
    assert sample_trees.survey(destination) == sample_trees.survey(source)
