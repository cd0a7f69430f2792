"""Runs vsync and the installed rsync with the same words on the same trees, and compares them."""

import os
import re
import shutil
import subprocess
import tempfile
from contextlib import chdir
from difflib import unified_diff
from glob import glob
from pathlib import Path

from tests.scenarios.runs import Outcome, placed, vsync
from tests.scenarios.trees import access_times, build, describe

SHELL = """sh -c 'shift; exec sh -c "$*"' ssh"""  # stands in for ssh, and stays on this machine
# Without root, one of rsync's processes may close a read-only folder while the other sets its
# extended attributes. Only rsync is then run again, from the start.
_LOST_RACE, _TRIES = r"\[receiver\] rsync_xal_set: .* Permission denied", 4


def rsync(*words, user=None):
    assert shutil.which("rsync"), "these tests compare with rsync: please install it"
    identity = {"user": user[0], "group": user[1], "extra_groups": []} if user else {}
    ran = subprocess.run(
        ["rsync", "-e", SHELL, *words],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=60,
        **(identity if os.geteuid() == 0 else {}),
    )
    return Outcome(ran.returncode, os.fsdecode(ran.stdout), os.fsdecode(ran.stderr))


def assert_like_rsync(way, tree, options, sources=("src/",), destination="dst/", user=None):
    """Run both tools on `tree`, which holds both sides, and compare. Return vsync's outcome."""

    def run(tool):
        with chdir(tempfile.mkdtemp(dir=".")):
            build(".", tree, owner=user if os.geteuid() == 0 else None)
            Path().chmod(0o777)
            expanded = sources if way == "pull" else _as_a_shell_would(sources)
            words = [*options, *placed(way, expanded, destination)]
            outcome = tool(*words, user=user)
            read = access_times(destination) if "U" in _letters(options) else {}
            left = read | describe(".", folder_times=_keeps_folder_times(options))
            return outcome, _story(outcome, left)

    ours, our_story = run(vsync)
    for _ in range(_TRIES):
        theirs, their_story = run(rsync)
        if not re.search(_LOST_RACE, theirs.err):
            break
    lines = unified_diff(our_story, their_story, "vsync", "rsync", n=0, lineterm="")
    difference = "\n".join(line for line in lines if not line.startswith("@@"))
    assert not difference, f"{difference}\n{ours.err}{theirs.err}"
    return ours


def _letters(options):
    return "".join(word for word in options if word[1:].isalnum() and word[0] == "-")


def _keeps_folder_times(options):
    """Whether folders' times are kept. If not, they differ on purpose.

    vsync does not rewrite a file whose time alone changed, so its folder's time does not move.
    """
    letters = _letters(options)
    return ("a" in letters or "t" in letters) and "O" not in letters and "--no-times" not in options


def _story(outcome, tree):
    entries = (f"{name}: {entry}" for name, entry in tree.items())
    return [f"exit code {outcome.code}", *items(outcome), *entries]


def _as_a_shell_would(sources):
    return [path for source in sources for path in sorted(glob(source)) or [source]]


def items(outcome):
    """Return the item lines in order, with deletions, hard links and skips sorted at the end."""
    lines = outcome.out.splitlines()
    lines = [line for line in lines if line and not line.startswith(_NOT_ITEMS)]
    lines = [line for line in lines if ". Synced " not in line]
    late = [line for line in lines if line.startswith(("*deleting", "deleting", "h"))]
    late += [line for line in lines if re.search(_SKIPPED, line) and line not in late]
    return [line for line in lines if line not in late] + sorted(late)


_SKIPPED = r"^not creating new | (exists|is newer|is over max-size|is under min-size)$"
_NOT_ITEMS = (
    *("sending incremental", "receiving incremental", "building file list", "receiving file list"),
    *("sent ", "total size", "Dry run: ", "Would ", "IO error", "could not make way", "done"),
    *("skipping ", "cannot delete non-empty", " "),
)
