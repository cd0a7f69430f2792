"""Seeded random trees, filters and mixes of options, on which vsync must do what rsync does.

A new option is a word in CHOICES. If it differs from rsync on purpose, docs/rsync.md says so and
random_differences.py or random_quirks.py keeps cases clear of that.
"""

import argparse
import os
import shutil
import sys
import tempfile
from collections import Counter
from contextlib import chdir, suppress
from random import Random

from tests.scenarios.oracle import assert_like_rsync
from tests.scenarios.random_differences import Case, without_known_differences
from tests.scenarios.random_quirks import without_quirks
from tests.scenarios.runs import WAYS
from tests.scenarios.trees import NEW, OLD, acl, file, folder, node, symlink

BASES = ["-a", "-a", "-a", "-r", "-rlt", "-rlpD", "-dlptD"]

# A case takes one choice, or none, from each line. A choice is one or more words. If one names
# `../alt`, there is a third tree of that name beside `src` and `dst`.
CHOICES = [
    ["--delete", "--delete-excluded", "--delete-after", "--delete-delay"],
    ["-c", "-I", "--size-only", "--modify-window=1"],
    ["-u", "--existing", "--ignore-existing"],
    ["--link-dest=../alt", "--copy-dest=../alt", "--compare-dest=../alt"],
    ["-O"],
    ["-n"],
    ["-R"],
    ["--max-size=3"],
    ["--chmod=go-rx"],
    ["--delay-updates"],
    ["-W"],
    ["-i", "--info=name2", "--info=skip"],
    ["-zy -B1k", "--no-i-r", "-s --cc=md5", "-48 --stop-after=9", "--drop-D", "--old-dirs"],
    ["-b", "-b --suffix=.o", "--backup-dir=../kept", "--backup-dir=../kept/a --suffix=.b"],
    ["--ignore-errors"],
    ["--remove-source-files", "--remove-sent-files"],
    ["--partial-dir=b", "--partial-dir=.p", "--temp-dir=. -O", "--preallocate"],
    ["-K --filter=P_*.real"],
    ["-X", "-AX", "-X --delete -f-x_user.b -f-x_system.*"],
    ["-A"],
    ["-E"],
    ["-J"],
    ["-U", "-UU", "--open-noatime"],
    ["--chown=2:1", "--usermap=1-9:0,:bin", "--groupmap=root:2,b*:1", "--super", "--no-super"],
    ["-og --fake-super", "-og -M--fake-super"],
    ["-k", "--copy-unsafe-links", "--safe-links", "--munge-links", "-k --safe-links", "-L"],
    ["-m"],
    ["-C", "-f-C", "-f:C"],
    ["-R --no-implied-dirs", "--ignore-missing-args", "--delete-missing-args"],
]
PATTERNS = ["a", "/a", "b/", "*.o", "/b/*", "a/**", "b/***", "*/", "?", "[ab]/a*", "/*/b", "**/a.o"]

# So few names, contents and times that the trees often agree, and often nearly do.
NAMES = ["a", "b", "a.o", "c d"]
TIMES = [OLD, NEW, NEW + 1]
CONTENTS = [b"", b"one", b"two", b"three" * 40]
TARGETS = ["nowhere", "x/y", "/nowhere", "../nowhere", "c d", "../out", "../../out/f"]
OUTSIDE = {"out/f": file(b"outside"), "out/sub/g": file(b"two")}  # where some of TARGETS lead
CVSIGNORE = file(b"b c*\n")
OWNERS = [None, (1, 2), (2, 2), (54321, 1)] if os.geteuid() == 0 else [None]
XATTRS = [{"user.a": b"1"}, {"user.a": b"2" * 50}, {"user.a": b"1", "user.b": b""}]
ACLS = ["u::6,u:1:6,g::4,m::6,o::4", "u::6,g::0,g:2:4,m::4,o::0", "u::7,u:1:4,g::5,m::7,o::5"]


def draw(seed):
    random = Random(seed)
    lines = random.sample(range(len(CHOICES)), random.choice([1, 1, 2, 3, 4, 6, 8]))
    options = ["-i", "--force", random.choice(BASES)]
    options += [word for line in sorted(lines) for word in random.choice(CHOICES[line]).split()]
    for _ in range(random.choice([0, 0, 1, 2, 3])):
        options.append(f"--filter={random.choice('--++PH')} {random.choice(PATTERNS)}")
    source = _tree(random, "src")
    tree = source | _relative(random, source, "dst")
    if any("../alt" in word for word in options):
        tree |= _relative(random, source, "alt")
    if any(word.endswith("C") for word in options):
        holder = random.choice([path for path in tree if tree[path].kind == folder().kind])
        tree[f"{holder}/.cvsignore"] = CVSIGNORE
    if "-K" in options:
        tree = _with_dirlinks(random, tree)
    case = Case(random.choice(WAYS), tree | OUTSIDE, options, _sources(random, tree, options))
    return without_quirks(without_known_differences(case))


def _sources(random, tree, options):
    """Return mostly the whole of `src`, and else some entries, perhaps missing, of a folder."""
    if not any(word.endswith(("-args", "-dirs")) for word in options) and random.random() < 0.9:
        return ["src/./"]
    folders = [p for p in tree if p.startswith("src") and tree[p].kind == folder().kind]
    parent = random.choice(folders).replace("src", "src/.")
    paths = [f"{parent}/{name}" for name in sorted(random.sample(NAMES, random.randint(1, 3)))]
    if any(word.endswith("-args") for word in options):
        return paths
    return [path for path in paths if os.path.normpath(path) in tree] or ["src/./"]


def _tree(random, path, depth=2):
    entries = {path: _dressed(random, folder(random.choice([0o755, 0o700])))}
    for name in sorted(random.sample(NAMES, random.randint(path == "src", len(NAMES)))):
        if depth and random.random() < 0.4:
            entries |= _tree(random, f"{path}/{name}", depth - 1)
        else:
            entries[f"{path}/{name}"] = _dressed(random, _leaf(random))
    return entries


def _relative(random, source, root):
    """Return an unrelated tree, or else the source with some entries changed or gone."""
    entries = _tree(random, root)
    if random.random() < 0.5:
        return entries
    for path, entry in source.items():
        path = root + path.removeprefix("src")
        parent = entries.get(os.path.dirname(path), folder() if path == root else file())
        if parent.kind == folder().kind and random.random() < 0.8:
            if entry.kind != folder().kind:
                entries = {p: each for p, each in entries.items() if not p.startswith(path + "/")}
            entries[path] = _dressed(random, entry) if random.random() < 0.4 else entry
    return entries


def _with_dirlinks(random, tree):
    """Move some folders of the destination aside, and leave a symlink in their place."""
    folders = [path for path, entry in tree.items() if entry.kind == folder().kind]
    for path in sorted(folders, reverse=True):
        if path.startswith("dst/") and random.random() < 0.6:
            tree = {
                f"{path}.real{name[len(path) :]}"
                if f"{name}/".startswith(f"{path}/")
                else name: each
                for name, each in tree.items()
            }
            tree[path] = symlink(os.path.basename(path) + ".real")
    return tree


def _leaf(random):
    mode = random.choice([0o644, 0o644, 0o600, 0o775])
    files = [file(random.choice(CONTENTS), mode=mode)] * 4
    return random.choice([*files, symlink(random.choice(TARGETS)), node()])


def _dressed(random, entry):
    """Return an entry with attributes, mostly plain so that entries often differ in only one."""

    def seldom(choices, plain=None):
        return random.choice(choices) if random.random() < 0.3 else plain

    xattrs = {}
    if entry.kind in (file().kind, folder().kind):
        xattrs |= seldom(XATTRS, {})
    if entry.kind != symlink("").kind:
        xattrs |= seldom([acl(text) for text in ACLS], {})
    if entry.kind == folder().kind:
        xattrs |= seldom([acl(ACLS[2], "default"), acl("u::7,g::5,o::0", "default"), {}], {})
    time, atime = random.choice([NEW, *TIMES]), seldom([OLD + 7], NEW + 7)
    return entry._replace(time=time, atime=atime, owner=seldom(OWNERS), xattrs=xattrs)


def check(seed):
    """Run one case. Raise AssertionError, with the difference, if there is one."""
    way, tree, options, sources = draw(seed)
    assert_like_rsync(way, tree, options, sources)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=int, nargs="?", default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--with", dest="word", default="", help="only cases with this in an option")
    parser.add_argument("--trees", action="store_true", help="print those of a case that differs")
    given, drawn, ran, failed = parser.parse_args(), Counter(), 0, []
    os.umask(0o022)
    for seed in range(given.first, given.first + given.cases):
        case = draw(seed)
        if not any(given.word in option for option in case.options):
            continue
        ran += 1
        drawn.update({option.partition("=")[0] for option in case.options})
        work = tempfile.mkdtemp(prefix="vsync-random-")
        try:
            with chdir(work):
                check(seed)
        except AssertionError as difference:
            failed.append(seed)
            print(
                f"seed {seed}: {case.way} {case.options} {case.sources}\n{difference}", flush=True
            )
            for path, entry in sorted(case.tree.items()) if given.trees else ():
                print(f"  {path}: {entry.kind | entry.mode:o} {entry[1:3] + entry[4:]}")
        with suppress(OSError):
            shutil.rmtree(work)
    print("drawn:", ", ".join(f"{option} {count}" for option, count in sorted(drawn.items())))
    print(f"{ran} cases, of which {len(failed)} differ from rsync", *failed)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
