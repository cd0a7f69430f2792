"""Syncs between two copies of vsync, which scripts/check-arm runs on different processors.

Ends that compute differently would still get the files right, by repairing them or by sending them
whole. So each run must also repair nothing, and send few literals.
"""

import gzip
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import permutations, product
from pathlib import Path
from random import Random

Files = dict[str, bytes]

REMOTE_SHELL = '#!/bin/sh\nshift\nexec env -i PATH="$PATH" sh -c "$*"\n'
LARGE = 70 << 20  # more than a tape's cache holds
SLOW_LINK = "--bwlimit=200K"  # on a pipe, `auto` rightly sends a gzip file as it is
MOST_LITERALS = 1 / 8  # of the files; a search that failed would leave the third that moved


def _moved(data: bytes) -> bytes:
    third = len(data) // 3
    return data[:third] + data[2 * third :] + data[third : 2 * third]


def _edited(rng: Random, data: bytes, edits: int) -> bytes:
    """With edits of each kind that has a code."""
    edited = bytearray(data)
    for _ in range(edits):
        at = rng.randrange(len(edited))
        gone, come = rng.choice([(0, 1), (1, 0), (1, 1), (4, 4), (30, 0), (0, 30)])
        edited[at : at + gone] = rng.randbytes(come)
    return bytes(edited)


def _pairs() -> Iterator[tuple[str, Files, Files]]:
    rng = Random(1)
    words = [rng.randbytes(rng.randint(1, 5)).hex().encode() for _ in range(5000)]
    text = b" ".join(rng.choices(words, k=400_000))
    old, new = (gzip.compress(each, 6, mtime=0) for each in (text, _edited(rng, _moved(text), 20)))
    yield "gzip file", {"text.gz": old}, {"text.gz": new}
    image = rng.randbytes(LARGE)
    yield "large file", {"image": image}, {"image": _edited(rng, _moved(image), 200)}
    tree = {f"{i % 10}/{i}": rng.randbytes(rng.randrange(1000, 40_000)) for i in range(200)}
    changed = {name: _edited(rng, tree[name], 2) for name in rng.sample(sorted(tree), 150)}
    yield "tree", tree, tree | changed


def _lay_out(root: Path, files: Files) -> None:
    shutil.rmtree(root, ignore_errors=True)
    for name, data in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(data)


def _contents(root: Path) -> Files:
    files = (path for path in root.rglob("*") if path.is_file())
    return {str(path.relative_to(root)): path.read_bytes() for path in files}


def check(ends: dict[str, str], work: Path) -> None:
    shell, source, target = work / "rsh", work / "new", work / "old"
    shell.write_text(REMOTE_SHELL)
    shell.chmod(0o755)
    for name, old, new in _pairs():
        _lay_out(source, new)
        for (sender, receiver), rounds in product(permutations(ends), ["1", "auto", "max"]):
            _lay_out(target, old)
            command = [
                ends[sender],
                "push",
                "-rI",
                SLOW_LINK,
                "--json",
                f"--rounds={rounds}",
                f"--rsh={shell}",
            ]
            command += [f"--remote-vsync={ends[receiver]}", f"{source}/", f"far:{target}"]
            report = json.loads(subprocess.check_output(command))
            sent = report["bytes_sent"] + report["bytes_received"]
            run = f"{name}, {sender} to {receiver}, --rounds {rounds}: {sent:,} bytes"
            literals, size = report["bits"]["literal"] // 8, sum(map(len, new.values()))
            faults = {
                "the files differ": _contents(target) != new,
                "a file was repaired": report["files_repaired"],
                "too much went as literals": literals > MOST_LITERALS * size,
                "a gzip file stayed shut": report["files_unpacked"] < ("text.gz" in new),
            }
            if found := [fault for fault, is_so in faults.items() if is_so]:
                sys.exit(f"FAILED: {run}; {', and '.join(found)}")
            print(f"ok  {run}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        check(dict(each.split("=", 1) for each in sys.argv[1:]), Path(scratch))
