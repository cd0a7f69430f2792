"""--remember: a patch where the sender has its copy, and the right result whatever the store is."""

import errno
import gzip
import io
import os
import shutil
import zipfile
from pathlib import Path
from random import Random

import pytest

from tests.hooks import Point, at, failing, instead, setting
from tests.scenarios.runs import sync, vsync
from tests.scenarios.trees import NEW, OLD, build, describe, file, noise
from vsync_cli import Options, api
from vsync_cli.receiving.fetch import patch_exchange
from vsync_cli.sending.remembering.store import Store
from vsync_cli.tree.read.digests import digest_of

DATA = noise(300_000)
EDITED = b"!".join(DATA[at : at + 10_000] for at in range(0, len(DATA), 10_000))


@pytest.fixture(autouse=True)
def store(work, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(work / "cache"))
    return work / "cache/vsync/remembered"


def copies(store):
    return [path for path in store.rglob("*") if path.is_file()]


def remember(way, *options, **settings):
    outcome = sync(way, "--remember", "--no-W", "--rounds=1", "-q", *options, **settings)
    assert (outcome.code, outcome.err) == (0, "")
    assert describe("dst") == describe("src")
    return outcome


def send_then_edit(way, *options):
    build("src", {"a": file(DATA, time=OLD)})
    remember(way, *options)
    build("src", {"a": EDITED})


def was_patched(outcome):
    return outcome.report["bits"].get("patch", 0) > 0 and not outcome.report["files_repaired"]


@pytest.mark.parametrize("options", [[], ["--inplace"]])
def test_a_second_run_sends_a_patch_in_one_round(way, options):
    send_then_edit(way, *options)
    outcome = remember(way, *options)
    assert was_patched(outcome)
    assert outcome.cost < 600
    assert outcome.report["rounds"] == 1
    build("src", {"a": file(EDITED + b"more", time=NEW + 1)})
    assert was_patched(remember(way, *options))


def test_the_api_remembers(store):
    build("src", {"a": file(DATA, time=OLD)})
    options = Options(remember=True, remember_size=10**6, whole_file=False)
    api.sync("src/", "dst", options)
    build("src", {"a": EDITED})
    assert api.sync("src/", "dst", options).bits["patch"] < 8 * 200
    assert Path("dst/a").read_bytes() == EDITED


def test_nothing_is_kept_unasked_in_a_dry_run_or_by_a_confined_end(store):
    build("src", {"a": DATA})
    assert sync("push", destination="one/").code == sync("push", "-n", "--remember").code == 0
    assert sync("pull", "--remember", serve=["--root", "."]).code == 0
    assert not store.exists()


def test_only_the_user_can_read_the_store(store):
    store.mkdir(parents=True, mode=0o755)
    send_then_edit("push")
    assert copies(store)
    assert not any(path.stat().st_mode & 0o077 for path in [store, *store.rglob("*")])


def test_a_copy_survives_a_rename_and_new_files_go_along(way):
    send_then_edit(way)
    os.rename("src/a", "src/b")
    build("src", {"c": DATA[5000:90_000] + b"and more"})
    outcome = remember(way, "--delete")
    assert was_patched(outcome)
    assert outcome.cost < 800


def test_a_copy_serves_only_the_host_that_it_was_sent_to(store):
    def push(host):
        return vsync("-a", "--json", "--remember", "src/", f"{host}:{host}/")

    build("src", {"a": file(DATA, time=OLD)})
    push("one")
    shutil.copytree("one", "two")
    build("src", {"a": EDITED})
    assert was_patched(push("one"))
    assert not was_patched(push("two"))
    assert len({path.stat().st_ino for path in copies(store)}) == len(copies(store)) - 1 == 2


def flip_a_byte(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def become_a_fifo(path):
    path.unlink()
    os.mkfifo(path)


def become_a_file(path):
    shutil.rmtree(path.parents[1])
    path.parents[1].touch()


@pytest.mark.parametrize(
    "harm", [Path.unlink, flip_a_byte, lambda it: os.truncate(it, 9), become_a_fifo, become_a_file]
)
def test_a_damaged_store_costs_only_bytes(store, harm):
    send_then_edit("push")
    harm(*copies(store))
    outcome = remember("push")
    assert not was_patched(outcome)
    assert outcome.cost < len(DATA) / 10


@pytest.mark.parametrize("options", [[], ["--inplace"]])
def test_a_copy_that_another_run_removes_meanwhile_costs_only_bytes(store, options):
    send_then_edit("push")
    remember("push", *options, sender=at(Point.CONTENTS_ASKED_FOR, lambda: shutil.rmtree(store)))


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_store_that_takes_no_writes_still_serves(store, code):
    send_then_edit("push")
    assert was_patched(remember("push", sender=failing("rename", code)))
    assert len(copies(store)) == 1


def test_a_far_file_that_somebody_changed_costs_only_bytes(way):
    build("src", {name: file(name.encode() + DATA, time=OLD) for name in "ab"})
    remember(way)
    build("src", {name: name.encode() + EDITED for name in "ab"})
    flip_a_byte(Path("dst/a"))
    outcome = remember(way)
    assert was_patched(outcome)
    assert outcome.cost < len(DATA) / 10


@pytest.mark.parametrize("other", [DATA[::-1], DATA[1:]], ids=["as long", "shorter"])
@pytest.mark.parametrize("options", [[], ["--inplace"]])
def test_a_fooled_fingerprint_costs_only_bytes(other, options):
    send_then_edit("push")
    build("dst", {"a": file(other, time=OLD)})
    fool = instead(patch_exchange, "fingerprint", lambda *_: digest_of(DATA)[:6])
    assert remember("push", *options, receiver=fool).report["bits"]["patch"]


def test_a_source_that_changes_under_a_patch_arrives_as_it_ends_up():
    send_then_edit("push")
    change = at(Point.SOURCE_SEALED, lambda: build("src", {"a": file(DATA[99:], time=NEW + 5)}))
    remember("push", sender=change)


def test_a_patch_with_too_many_runs_to_hold_is_dropped_in_place():
    send_then_edit("push")
    few = setting(patch_exchange, "_MOST_RUNS_IN_PLACE", 5)
    assert remember("push", "--inplace", receiver=few).cost > 1000


@pytest.mark.parametrize("seed", range(4))
def test_files_that_trade_blocks_are_patched_in_place(seed):
    rng = Random(seed)
    blocks = [noise(rng.randrange(1, 700_000), number) for number in range(12)]
    build("src", {f"{n}": file(b"".join(blocks[n::3]), time=OLD) for n in range(3)})
    remember("push")
    edited = [block[:500] + b"!" + block[501:] + b"new" for block in rng.choices(blocks, k=12)]
    build("src", {f"{n}": b"".join(edited[n::3]) for n in range(3)})
    outcome = remember("push", "--inplace")
    assert was_patched(outcome)
    assert outcome.cost < 1000


@pytest.mark.parametrize("options", [[], ["--sparse"], ["--inplace"]])
def test_a_sparse_file_is_patched_wherever_its_holes_are(options):
    def write(data, time):
        with open("src/a", "wb") as sparse:
            sparse.seek(20 << 20)
            sparse.write(data)
        os.utime("src/a", (time, time))

    os.mkdir("src")
    write(DATA, OLD)
    remember("push", *options)
    write(EDITED, NEW)
    assert was_patched(remember("push", *options))


def test_a_touched_tree_costs_less_than_it_does_under_max_without(way):
    tree = {f"d{n % 7}/file{n}": noise(100 + n, n) for n in range(400)}
    build("src", {name: file(data, time=OLD) for name, data in tree.items()})
    remember(way)
    shutil.copytree("dst", "plain")
    build("src", tree | {"d1/file1": noise(101), "d2/new": b"new"})
    plain = sync(way, "--no-W", "--rounds=max", destination="plain/")
    assert remember(way).cost <= plain.cost


def test_the_least_recently_used_copy_goes_first(store):
    def send(name, seed):
        build("src", {name: file(noise(100_000, seed), time=OLD + seed)})
        remember("push", "--remember-size=350K")

    def kept():
        names = {path.name for path in copies(store)}
        return [seed for seed in range(6) if digest_of(noise(100_000, seed))[:6].hex() in names]

    for seed, name in enumerate("abc"):
        send(name, seed)
    send("a", 3)  # which uses the copy of 0
    assert kept() == [0, 2, 3]
    build("src", {"too large": noise(400_000, 9)})
    remember("push", "--remember-size=350K")
    assert kept() == [0, 2, 3]
    assert len(copies(store)) == 3


def test_a_store_of_another_version_is_not_read(store):
    send_then_edit("push")
    (folder,) = store.iterdir()
    folder.rename(store / folder.name.replace("v1-", "v2-"))
    assert not Store(b"host", 10**9).has_copies
    assert not was_patched(remember("push"))


def text(seed):
    return " ".join(map(str, Random(seed).choices(range(9999), k=60_000))).encode()


def send_archives_then_edit(way):
    def write(extra, time):
        with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(zipfile.ZipInfo("same"), text(1), zipfile.ZIP_DEFLATED)
            archive.writestr(zipfile.ZipInfo("edited"), extra + text(2), zipfile.ZIP_DEFLATED)
        files = {"a.gz": gzip.compress(extra + text(3), mtime=0), "b": extra + DATA}
        files["c.zip"] = packed.getvalue()
        build("src", {name: file(data, time=time) for name, data in files.items()})

    write(b"", OLD)
    remember(way)
    write(b"an edit", NEW)


@pytest.mark.parametrize("options", [[], ["--inplace"]])
def test_archives_are_patched_through_their_views(way, options):
    send_archives_then_edit(way)
    outcome = remember(way, *options)
    assert was_patched(outcome)
    assert (outcome.report["files_unpacked"], outcome.report["rounds"]) == (2, 1)
    assert outcome.cost < 800


def test_an_old_view_that_differs_at_the_two_ends_costs_only_bytes():
    send_archives_then_edit("push")
    differ = instead(patch_exchange, "digest_of_content", lambda _: b"another")
    assert 800 < remember("push", receiver=differ).cost < 30_000


def test_a_patched_file_stays_until_the_file_that_was_packed_from_it_has_come():
    build("src", {"log": file(text(1), time=OLD - 9), "other": file(DATA, time=OLD)})
    remember("push")
    packed = file(gzip.compress(text(1), mtime=0), time=OLD - 9)
    build("src", {"log": b"a new day", "log.gz": packed, "other": EDITED})
    assert remember("push").cost < 10_000
