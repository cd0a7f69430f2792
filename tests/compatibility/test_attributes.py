"""The options for attributes, symlinks and choosing, with a release at the far end."""

import os

import pytest

from tests.releases import TODAY, run
from tests.scenarios.trees import build, describe, folder, symlink

BOTH = "-X -A -U --delete-missing-args -M--fake-super -M--munge-links"
SENDERS = "--open-noatime -k --copy-unsafe-links -m -C --ignore-missing-args"
RECEIVERS = "-E -J --chown=0:0 --usermap=1:2 --groupmap=1:2 --super --safe-links --no-implied-dirs"
OURS = "--fake-super --munge-links"


@pytest.fixture
def trees(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    build("src", {"a.c": b"code", "a.o": b"object", "hollow": folder(), "out": symlink("/nowhere")})


@pytest.mark.parametrize(
    ("verb", "option"),
    [
        *(("push", option) for option in f"{BOTH} {RECEIVERS}".split()),
        *(("pull", option) for option in f"-X -A -U {SENDERS}".split()),
    ],
)
def test_0_1_refuses_the_attribute_options_that_it_lacks(release_0_1, trees, verb, option):
    report = run(TODAY, release_0_1, verb, "src", "dst", option)
    assert report["exit_code"] == 2 and "vsync setup" in report["error"]
    assert not os.path.exists("dst")


def test_our_senders_options_work_with_a_release_as_receiver(release, trees):
    options = f"{SENDERS} {OURS} -f-C".replace("--copy-unsafe-links", "").split()
    assert run(TODAY, release, "push", "src", "dst", *options)["exit_code"] == 0
    assert set(describe("dst")) == {"a.c", "out"}


def test_our_receivers_options_work_with_a_release_as_sender(release, trees):
    options = f"{RECEIVERS} {OURS} -f-C".replace("--chown=0:0", "").replace("--super", "").split()
    assert run(TODAY, release, "pull", "src", "dst", *options)["exit_code"] == 0
    assert set(describe("dst")) == {"a.c", "hollow"}
