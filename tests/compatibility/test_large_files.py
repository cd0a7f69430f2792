"""The options for large files, with a release at the far end."""

import pytest

from tests import sample_trees
from tests.releases import TODAY, cost, run
from tests.scenarios.trees import noise

RECEIVERS = ["--inplace", "--append", "--append-verify", "--write-devices"]
DATA = noise(100_000)


def planted(tmp_path, old=DATA[:-9], new=DATA):
    source = sample_trees.plant(tmp_path / "new", {"file": new}, new=True)
    return source, sample_trees.plant(tmp_path / "old", {"file": old}, new=False)


@pytest.mark.parametrize(
    ("verb", "option"), [*(("push", option) for option in RECEIVERS), ("pull", "--copy-devices")]
)
def test_0_1_refuses_the_in_place_options_that_it_lacks(release_0_1, tmp_path, verb, option):
    source, destination = planted(tmp_path)
    before = sample_trees.survey(destination)
    report = run(TODAY, release_0_1, verb, source, destination, option)
    assert report["exit_code"] == 2 and "vsync setup" in report["error"]
    assert sample_trees.survey(destination) == before


@pytest.mark.parametrize(
    ("verb", "options"), [("pull", RECEIVERS), ("push", ["--copy-devices"])], ids=str
)
def test_in_place_options_at_our_end_work_with_a_release(release, tmp_path, verb, options):
    source, destination = planted(tmp_path)
    assert cost(run(TODAY, release, verb, source, destination, *options)) < 20_000
    assert sample_trees.survey(destination) == sample_trees.survey(source)


def test_the_mended_digest_of_a_large_file_fits_the_seal_of_a_release(release, tmp_path):
    old = noise(65 << 20)
    source, destination = planted(tmp_path, old, old[:5_000_000] + b"edit" + old[5_000_004:])
    report = run(TODAY, release, "pull", source, destination, "--inplace")
    assert cost(report) < 100_000 and not report["files_repaired"]
    assert sample_trees.survey(destination) == sample_trees.survey(source)
