"""What a run costs follows the change, and not the size of the tree."""

import os
import random
import time
from math import inf
from pathlib import Path

import pytest

from tests.hooks import Point, around, at, setting, together
from tests.scenarios.runs import sync
from tests.scenarios.trees import OLD, build, contents, describe, file, noise
from vsync_cli.receiving import destination_scan
from vsync_cli.receiving.commit import space
from vsync_cli.session import route
from vsync_cli.tree.scan.scanner import Scan

FILES = {
    f"{part}/{number % 7}/{noise(4, number).hex()}": file(noise(size, number), time=OLD + number**2)
    for part, numbers in (("docs", range(200)), ("code", range(200, 400)))
    for number in numbers
    for size in [1000 + number % 50]
}
BIG, OTHER = noise(300_000, 1), noise(300_000, 2)


def cost_of(new, old, *options, way="push"):
    build("src", new)
    build("dst", old)
    outcome = sync(way, "--delete", "--rounds=max", *options)
    assert outcome.code == 0, outcome.err
    assert describe("dst") == describe("src")
    return outcome.cost - outcome.report["bits"]["report"] // 8


def test_an_unchanged_tree_costs_a_few_hundred_bytes(way):
    assert cost_of(FILES, FILES, "--no-whole-file", way=way) < 300


def test_one_new_file_costs_little_more_than_itself(work):
    assert cost_of(FILES | {"docs/3/new": noise(1000)}, FILES) < 1000 + 900


def test_files_whose_times_alone_changed_are_settled_together_and_not_rewritten(work):
    build("dst", FILES)
    inodes = {name: os.stat(f"dst/{name}").st_ino for name in FILES}
    new = {name: entry.detail for name, entry in FILES.items()}
    edited = next(iter(FILES))
    assert cost_of(new | {edited: new[edited][:-1] + b"!"}, {}) < 1200
    assert [name for name in FILES if os.stat(f"dst/{name}").st_ino != inodes[name]] == [edited]


def test_a_renamed_folder_is_rebuilt_from_the_old_one(work):
    renamed = {name.replace("docs", "a manual"): entry for name, entry in FILES.items()}
    build("dst", FILES)
    inodes = {path.stat().st_ino for path in Path("dst/docs").glob("*/*")}
    assert cost_of(renamed, {}) < 4000  # of 200,000
    assert {path.stat().st_ino for path in Path("dst/a manual").glob("*/*")} == inodes


@pytest.mark.parametrize(
    ("new", "old"),
    [
        pytest.param({"b/moved": BIG}, {"a/file": BIG}, id="moved"),
        pytest.param({"a": BIG, "copy": file(BIG, time=OLD)}, {"a": BIG}, id="copied"),
        pytest.param(
            {"a": file(OTHER, time=OLD), "b": BIG},
            {"a": BIG, "b": file(OTHER, time=OLD)},
            id="swapped",
        ),
        pytest.param(
            {"log": b"fresh", "log.1": BIG, "log.2": OTHER[1:]},
            {"log": BIG, "log.1": OTHER[1:]},
            id="rotated",
        ),
        pytest.param(
            {"app-2.0.bin": BIG[:9000] + b"edit" + BIG[9000:]},
            {"app-1.9.bin": BIG, "unrelated.bin": OTHER[:200_000]},
            id="renamed and edited",
        ),
        pytest.param({"b/file": b"edit" + BIG}, {"a/file": BIG}, id="moved and edited"),
        pytest.param({"b/two": BIG + b"edit"}, {"a/one": BIG}, id="moved, renamed and edited"),
        pytest.param(
            {"db-08.sql": OTHER, "db-09.sql": BIG, "db-10.sql": BIG[:9000] + b"edit" + BIG[9000:]},
            {"db-08.sql": OTHER, "db-09.sql": BIG},
            id="next in a series",
        ),
    ],
)
def test_contents_that_the_receiver_has_are_not_sent(work, new, old):
    assert cost_of(new, old) < 1000


def test_a_series_of_unrelated_files_costs_little_more_than_they_do(work):
    photos = {f"IMG_{number}.jpg": noise(300_000, number) for number in range(10)}
    assert cost_of(photos, {"IMG_0.jpg": photos["IMG_0.jpg"]}) < 9 * 300_000 * 1.002


def test_literals_of_small_files_compress_as_one_stream(work):
    shared = noise(1000)
    assert cost_of({f"{number}": shared + b"%d" % number for number in range(300)}, {}) < 5000


def test_a_local_copy_sends_whole_files_unless_told_not_to(work):
    assert cost_of({"a": BIG + b"1"}, {"a": BIG}, way="copy") > len(BIG)
    assert cost_of({"a": BIG + b"12"}, {}, "--no-whole-file", way="copy") < 1000


def test_a_snapshot_serves_as_a_basis(work):
    build("previous", FILES | {"big": BIG})
    assert cost_of(FILES | {"big": BIG + b"more"}, {}, "--link-dest=../previous") < 1200


@pytest.mark.parametrize("rounds", ["1", "max"])
def test_fooled_checks_are_repaired(work, rounds):
    edited = bytearray(BIG)
    for place in random.Random(3).sample(range(len(BIG)), 60):
        edited[place] ^= 1
    edited.insert(len(BIG) * 2 // 3, 0)  # Reed-Solomon needs no checks for what has not shifted
    build("src", {"a": bytes(edited), "b": b"b"})
    build("dst", {"a": BIG})

    short_checks = around(
        route, "with_implied", lambda imply, options: imply(options).replace(check_bits=1)
    )
    outcome = sync("push", f"--rounds={rounds}", sender=short_checks)
    assert contents("dst") == contents("src")
    # With rounds to spare, an audit may find them first. One that finds nothing takes 16 bits.
    assert outcome.report["files_repaired"] or outcome.report["bits"].get("audit", 0) > 16
    assert outcome.cost < len(BIG) / 2


def test_files_go_in_batches(way):
    fourth_batch = at(Point.BATCH_BEGUN, Path("fourth").touch, call=4)
    small_batches = together(setting(space, "_BATCH_FILES", 3), fourth_batch)
    build("src", {str(number): noise(2000, number) + b"new" for number in range(10)})
    build("dst", {str(number): noise(2000, number) for number in range(0, 10, 2)})
    assert sync(way, "--no-whole-file", receiver=small_batches).code == 0
    assert Path("fourth").exists()
    assert describe("dst") == describe("src")


def test_a_destination_far_larger_than_the_source_is_not_scanned_to_its_end(work):
    """The scan is made to wait for its limit, which comes with the sender's listing."""

    def scan_once_limited(run, scan, source_args):
        deadline = time.monotonic() + 10
        while scan.limit == inf and time.monotonic() < deadline:
            time.sleep(0.001)
        run(scan, source_args)
        Path("scanned").write_text(str(len(scan.listing)))

    build("src", {"new": b"new"})
    build("dst", {f"vast/{number}/file": b"" for number in range(100)})
    allowance = setting(destination_scan, "_SCAN_ALLOWANCE", 20)
    limited = together(allowance, around(Scan, "run", scan_once_limited))
    assert sync("push", receiver=limited).code == 0
    assert int(Path("scanned").read_text()) < 30
    assert Path("dst/new").read_bytes() == b"new"
