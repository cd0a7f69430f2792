"""Holds --gitignore to git on seeded random checkouts. scripts/random-checkouts runs many."""

import argparse
import os
import shutil
import sys
import tempfile
from contextlib import chdir
from functools import cache
from pathlib import Path
from random import Random

from tests.scenarios.runs import WAYS, sync
from tests.tree.filters.checkouts import files_in, git, init, kept_by_git

FOLDERS = ["a", "b", "d", "logs", "a b", "é"]
FILES = ["ab", "b.o", "c", "c ", "c\r", "#c", "!c", ";c", "[c", "c\\", "HEAD", ".e", "-", "\t"]
ATOMS = [*FOLDERS, *FILES, *"////****?\\[] ", "**", "**/", "/**", "/**/", "***", ".o", ".*", "\\ "]
ATOMS += ["[ab]", "[!a]", "[^a]", "[a-c]", "[]c]", "[[:alpha:]]", "[[:no:]]", "\\#", "\\!", "\0"]


@cache
def _git_starts_anew_after_plain_text():
    """Whether `a**/b` spans folders. It is an accident of git's, which a later one may lack."""
    with tempfile.TemporaryDirectory() as folder:
        init(folder)
        Path(folder, ".gitignore").write_text("a**/b\n")
        Path(folder, "ab").touch()
        return "ab" not in kept_by_git(folder)


def _line(rng):
    pattern = "".join(rng.choices(ATOMS, k=rng.choice([1, 1, 2, 2, 3, 4])))
    if rng.random() < 0.3:
        pattern = rng.choice(FOLDERS + FILES)
    if "**" in pattern.replace("/**", "")[1:] and not _git_starts_anew_after_plain_text():
        return ""
    return rng.choice(["", "", "", "!"]) + pattern + rng.choice(["", "", "", "", "/", " "])


def _plant(rng, folder, depth):
    """Fill a folder, and return the files and nested checkouts that its own checkout may track."""
    folder.mkdir()
    found = [folder / name for name in rng.sample(FILES, rng.randint(1, 5))]
    for path in found:
        path.symlink_to("..") if rng.random() < 0.05 else path.write_text("x")
    if rng.random() < 0.6:
        end = rng.choice(["\n", "\n", "\r\n", "\r\r\n"])
        text = end.join(_line(rng) for _ in range(rng.randint(1, 6))) + rng.choice([end, ""])
        (folder / ".gitignore").write_bytes((rng.choice(["", "", "\ufeff"]) + text).encode())
    for name in rng.sample(FOLDERS, rng.randint(1, 3) if depth else 0):
        if rng.random() < 0.1:
            _make_checkout(rng, folder / name, depth - 1, "sha1")
            found.append(folder / name)
        else:
            found += _plant(rng, folder / name, depth - 1)
    return found


def _make_checkout(rng, top, depth, hash_name):
    found = _plant(rng, top, depth)
    names = [str(path.relative_to(top)) for path in found if hash_name == "sha1" or path.is_file()]
    options = [f"--object-format={hash_name}"]
    if rng.random() < 0.2:
        options.append(f"--separate-git-dir={os.path.abspath(tempfile.mkdtemp(dir='.'))}")
    early, late = (rng.sample(names, min(len(names), rng.randint(1, 8))) for _ in range(2))
    init(top, *options, tracked=early)
    git(top, "commit", "-qm", "first", "--allow-empty")
    split = ["--split-index"] * (rng.random() < 0.4)
    git(top, "update-index", f"--index-version={rng.choice([2, 3, 4])}", *split)
    stay_split = "-c", "splitIndex.maxPercentChange=100"
    git(top, *stay_split, "add", "-f", *["-N"] * (rng.random() < 0.3), "--", *late)
    git(top, *stay_split, "update-index", "--force-remove", "--", *early[:2])


def check(seed):
    """Run one case in the current folder."""
    rng = Random(seed)
    _make_checkout(rng, Path("top"), 3, rng.choice(["sha1", "sha1", "sha256"]))
    way, source, expected = rng.choice(WAYS), Path("top"), kept_by_git("top")
    below = [path for path in expected if "/" in path and ".git" not in path.split("/")]
    if below and rng.random() < 0.3:
        source /= os.path.dirname(rng.choice(sorted(below)))
    if source != Path("top") and not _is_in_ignored_folder(source):
        prefix = f"{source.relative_to('top')}/"
        expected = {path.removeprefix(prefix) for path in expected if path.startswith(prefix)}
    else:
        source = Path("top")

    outcome = sync(way, "--gitignore", source=f"{source}/", destination="fresh/")
    assert outcome.code == 0, outcome.err
    assert files_in("fresh") == expected, files_in("fresh") ^ expected

    lacking = shutil.ignore_patterns(*rng.choice([[], [".gitignore"], [".git"]]))
    shutil.copytree(source, "full", symlinks=True, ignore=lacking)
    before = files_in("full")
    assert sync(way, "--gitignore", "--delete", source=f"{source}/", destination="full/").code == 0
    assert files_in("full") == before | expected, files_in("full") ^ (before | expected)


def _is_in_ignored_folder(folder):
    """Whether git ignores a folder's contents. vsync enters a folder that it is given anyway."""
    (probe := folder / "probe").touch()
    ignored = str(probe.relative_to("top")) not in kept_by_git("top")
    probe.unlink()
    return ignored


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    failures = 0
    for seed in range(arguments.first, arguments.first + arguments.count):
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            try:
                check(seed)
            except AssertionError as error:
                failures += 1
                print(f"seed {seed}: {error}", flush=True)
    print(f"{failures} of {arguments.count} checkouts failed")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
