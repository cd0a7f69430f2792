"""Whole runs under --inplace, on seeded random files that move, grow, shrink and trade their parts.

Each must end with the files identical and their inodes kept. The bounds that only large files would
reach are drawn small, so that every way of holding, moving and hashing is taken.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from random import Random
from unittest import mock

from tests.engine.pairs import random_pair
from tests.faults import random_pairs
from vsync_cli.link.duplex import pair
from vsync_cli.options import Options
from vsync_cli.report import Observer
from vsync_cli.session import far_end, near_end
from vsync_cli.session.connection import Connection
from vsync_cli.tree.write.rearranging import rearrange

WRITING = "vsync_cli.receiving.commit.in_place_batch"


def remixed(rng, data, others):
    for _ in range(rng.randrange(5)):
        start, stop = sorted(rng.randint(0, len(data)) for _ in "ab")
        part, rest = data[start:stop], data[:start] + data[stop:]
        at, other = rng.randint(0, len(rest)), rng.choice(others)
        data = rng.choice(
            [
                rest,
                rest[:at] + part + rest[at:],
                data[stop:] + data[:stop],
                data[:at] + part + data[at:],
                data[:at] + rng.randbytes(rng.choice([1, 100, 9000])) + data[at:],
                data[:start] + rng.randbytes(len(part[:50])) + data[start + len(part[:50]) :],
                data[:start] + bytes(len(part)) + data[stop:],
                data[:at] + other[len(other) // 3 :] + data[at:],
                other,
            ]
        )
    return data


def versions(rng):
    """Return the old and the new contents of a few files. An old one may be None."""
    if rng.random() < 0.3:
        new, old = random_pair(rng, 30_000)
        return [(old, new)]
    olds = [rng.randbytes(rng.randrange(70_000)) for _ in range(rng.choice([1, 1, 2, 4]))]
    return [(old if rng.random() < 0.95 else None, remixed(rng, old, olds)) for old in olds]


def small_bounds(rng):
    stride, large = rng.choice([100, 4096, 1 << 20]), rng.choice([20_000, 1 << 26])
    return {
        f"{WRITING}._HELD_FOR_A_FILE": rng.choice([0, 0, 5000, 1 << 20]),
        f"{WRITING}._KEPT_OPEN": rng.choice([2, 16]),
        f"{WRITING}.rearrange": partial(rearrange, stride=stride, room=4 * stride),
        "vsync_cli.engine.rebuild._LEAST_KEPT": rng.choice([1, 500, 1 << 15]),
        "vsync_cli.receiving.fetch.basis_summaries.LARGE": large,
        "vsync_cli.sending.source_digests.LARGE": large,
        "vsync_cli.sending.source_digests._LARGE": min(large, 1 << 20),
        "vsync_cli.tree.read.summaries.was_just_changed": lambda _: False,
        "os.urandom": rng.randbytes,
    }


def sync_one(seed, scratch):
    """Sync one seeded case, and check it. Return what kind of run it was."""
    rng = Random(seed)
    files = versions(rng)
    for path in scratch.glob("*/*"):
        path.unlink()
    for number, contents in enumerate(files):
        for side, data in zip(["old", "new"], contents, strict=True):
            (scratch / side).mkdir(exist_ok=True)
            if data is not None:
                (scratch / side / str(number)).write_bytes(data)
    inodes = {path: path.stat().st_ino for path in scratch.glob("old/*")}
    options = Options(
        inplace=True,
        rounds=rng.choice([1, 2, 4, "max", "auto", "auto"]),
        check_bits=rng.choice([None, None, None, 3]),
        whole_file=rng.random() < 0.1,
        sparse=rng.random() < 0.3,
        ignore_times=True,
    )
    links, run = pair(), rng.choice([near_end.push, near_end.pull])
    with ExitStack() as patches, ThreadPoolExecutor() as pool, links[1]:
        for name, value in small_bounds(rng).items():
            patches.enter_context(mock.patch(name, value))
        served = pool.submit(far_end.serve, links[1])
        with links[0]:
            paths = [bytes(scratch / "new") + b"/"], bytes(scratch / "old")
            report = run(Connection(links[0]), *paths, options, Observer())
        assert served.result() == report.exit_code == 0, (seed, report.warnings)
    for number, (_, new) in enumerate(files):
        assert (scratch / "old" / str(number)).read_bytes() == new, seed
    assert len(os.listdir(scratch / "old")) == len(files), seed
    assert inodes == {path: path.stat().st_ino for path in inodes}, seed
    if report.files_repaired:
        return "repaired, with short checks" if options.check_bits else "repaired"
    return "right at once"


sync_many = partial(random_pairs.sync_many, sync_one=sync_one)

if __name__ == "__main__":
    random_pairs.main("scripts/in-place-pairs", __doc__, sync_many)
