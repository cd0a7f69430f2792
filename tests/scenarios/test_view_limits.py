"""A view is optional: it never fills a disk, exhausts memory or unpacks a great deal in vain."""

import os
import resource
from pathlib import Path

import pytest

from tests.hooks import Point, at, instead, setting, together
from tests.receiving.conftest import disks  # noqa: F401
from tests.scenarios.test_compressed import EDITED, ROUNDS, TEXT, spilling, synced
from tests.scenarios.trees import noise
from tests.views.encoders import by_zlib
from tests.views.samples import empty_image, understated, zipped
from vsync_cli.limits import tune_memory
from vsync_cli.receiving.fetch import view_bases
from vsync_cli.sending import view_offering
from vsync_cli.tree.read import spool
from vsync_cli.tree.read.file_sequence import File
from vsync_cli.tree.read.spool import Spool
from vsync_cli.views.deflate import streams
from vsync_cli.views.prices import LEAST_MEMORY, MOST_MEMORY

pytestmark = pytest.mark.usefixtures("work")
ENDS = pytest.mark.parametrize("end", ["sender", "receiver"])
PACKS = pytest.mark.parametrize("pack", [by_zlib, lambda d: zipped([d])], ids=["gzip", "zip"])
MODULES = {"sender": view_offering, "receiver": view_bases}
MB = 1 << 20
ORIGIN = File(None, None, 0)


def unpacking_by_end(old, new, *options, way="push", **hooks):
    """Sync, and return the bytes of views that the sender made, and that the receiver made."""

    def counting(end):
        unpack = MODULES[end].unpack

        def counted(*arguments, **keywords):
            for chunk in unpack(*arguments, **keywords):
                with open(end, "a") as log:
                    print(len(chunk), file=log)
                yield chunk

        Path(end).touch()
        return together(setting(MODULES[end], "unpack", counted), hooks.get(end, together()))

    synced(old, new, *options, way=way, **{end: counting(end) for end in MODULES})
    return [sum(map(int, Path(end).read_text().split())) for end in MODULES]


@ROUNDS
def test_an_ordinary_archive_is_unpacked_once_at_each_end(rounds):
    sizes = unpacking_by_end(by_zlib(TEXT), by_zlib(EDITED), f"--rounds={rounds}")
    assert sizes == pytest.approx([len(TEXT)] * 2, rel=0.01)


@pytest.mark.parametrize(("way", "rounds"), [("push", "1"), ("pull", "max")])
def test_an_image_that_hides_its_size_is_not_unpacked(way, rounds):
    old, new = (by_zlib(text) + empty_image(60) + by_zlib(b"end") for text in (TEXT, EDITED))
    sizes = unpacking_by_end(old, new, f"--rounds={rounds}", way=way)
    assert sizes == pytest.approx([len(TEXT) + len(empty_image(60))] * 2, rel=0.01)


@pytest.mark.parametrize(
    "pack",
    [
        lambda data: by_zlib(data, 1) + by_zlib(b"end"),
        lambda data: understated(zipped([data], [1])),
    ],
    ids=["gzip", "zip"],
)
def test_a_view_is_priced_by_its_true_size(pack):
    old, new = pack(TEXT), pack(EDITED + bytes(20 * MB))
    assert unpacking_by_end(old, new, "--bwlimit=1000") == [0, 0]


@ROUNDS
@pytest.mark.parametrize("new", [lambda: by_zlib(TEXT[:9000]), lambda: TEXT[:9000]])
def test_a_huge_basis_is_not_unpacked_for_a_small_file(new, rounds):
    old = by_zlib(noise(400_000)) + empty_image(20) + by_zlib(b"end")
    assert unpacking_by_end(old, new(), f"--rounds={rounds}") == [0, 0]


def test_an_archive_that_is_cut_late_is_not_unpacked():
    new = by_zlib(EDITED + bytes(12 * MB))[:-100]
    assert unpacking_by_end(by_zlib(TEXT), new, "--rounds=max") == [0, 0]


@ROUNDS
@PACKS
def test_the_sender_unpacks_nothing_that_the_receiver_has_no_room_for(work, pack, rounds):
    hook = spilling(work / "missing")
    assert unpacking_by_end(pack(TEXT), pack(EDITED), f"--rounds={rounds}", receiver=hook) == [0, 0]


def test_nothing_is_unpacked_past_the_limit_on_a_files_size(work):
    def hook():
        spilling(work)()
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(TEXT) // 2,) * 2)

    assert unpacking_by_end(by_zlib(TEXT), by_zlib(EDITED), "--rounds=max", sender=hook) == [0, 0]


def leaving(limit, size):
    """Return a hook that leaves an end `size` bytes under one of its limits on memory."""

    def hook():
        whole, *_, data, _ = map(int, Path("/proc/self/statm").read_text().split())
        used = (whole if limit == resource.RLIMIT_AS else data) * resource.getpagesize()
        resource.setrlimit(limit, (used + size, used + size))
        tune_memory()

    return hook


@ENDS
@pytest.mark.parametrize(
    ("limit", "way", "rounds"),
    [(resource.RLIMIT_AS, "push", "max"), (resource.RLIMIT_DATA, "pull", "1")],
)
def test_an_end_that_is_short_of_memory_takes_no_view(end, limit, way, rounds):
    hooks = {end: leaving(limit, LEAST_MEMORY)}
    outcome = synced(by_zlib(TEXT), by_zlib(EDITED), f"--rounds={rounds}", way=way, **hooks)
    assert outcome.report["files_unpacked"] == 0


@ENDS
def test_an_end_with_little_memory_takes_only_the_small_views(end):
    old, new = ({"a": by_zlib(t * 20, 1), "b": by_zlib(t)} for t in (TEXT, EDITED))
    hooks = {end: leaving(resource.RLIMIT_AS, LEAST_MEMORY + 100 * MB)}
    assert 0 < synced(old, new, "--rounds=2", **hooks).report["packed_size"] < len(new["b"])


def out_of_memory_in(module, name):
    def fail(*_, **__):
        raise MemoryError

    return instead(module, name, fail)


@ENDS
@pytest.mark.parametrize("step", ["find_members", "among", "unpack"])
def test_memory_that_runs_out_while_a_view_is_made_costs_only_the_view(end, step):
    hooks = {end: out_of_memory_in(MODULES[end], step)}
    outcome = synced(zipped([TEXT]), zipped([EDITED]), "--rounds=1", **hooks)
    assert outcome.report["files_unpacked"] == 0


def test_a_view_that_cannot_be_repacked_for_lack_of_memory_is_asked_for_again():
    hook = out_of_memory_in(streams, "Rebuilder")
    outcome = synced(by_zlib(TEXT), by_zlib(EDITED), "--rounds=max", receiver=hook)
    assert outcome.report["files_repaired"] == 1


@pytest.fixture
def free(disks, monkeypatch):  # noqa: F811
    """Send all views to a disk of 16 MB. Return a function that gives its free megabytes."""
    disks.tmpfs("tmp", "size=16m")
    monkeypatch.setenv("TMPDIR", "tmp")
    monkeypatch.setattr(spool, "IN_MEMORY", 0)
    return lambda: os.statvfs("tmp").f_bavail * os.statvfs("tmp").f_frsize / MB


def test_a_spool_leaves_room_on_a_disk_that_another_is_filling(free):
    seen = []

    def chunks():
        for n in range(10):
            Path(f"tmp/{n}").write_bytes(bytes(MB))
            yield bytes(MB)
            seen.append(free())

    with Spool() as held:
        with pytest.raises(OSError, match="No space"):
            held.hold(ORIGIN, chunks(), 10 * MB)
        assert min(seen) >= 2
        assert free() == 16 - len(os.listdir("tmp"))


def test_spools_that_start_in_turn_leave_an_eighth_of_the_whole_disk(free):
    with Spool() as first:
        first.hold(ORIGIN, [bytes(13 * MB)], 0)
        with Spool() as second, pytest.raises(OSError, match="No space"):
            second.hold(ORIGIN, [bytes(2 * MB)], 0)


def test_a_spool_on_a_disk_in_memory_stops_before_the_memory_is_gone(free, monkeypatch):
    monkeypatch.setattr(spool, "free_memory", lambda _: MOST_MEMORY if free() > 12 else 0)
    with Spool() as held, pytest.raises(OSError, match="No space"):
        held.hold(ORIGIN, [bytes(MB)] * 5, 5 * MB)


def test_a_view_that_the_receiver_does_not_take_gives_its_space_back(free):
    sender = at(Point.CONTENTS_ASKED_FOR, lambda: Path("free").write_text(str(free())))
    hooks = {"sender": sender, "receiver": out_of_memory_in(view_bases, "unpack")}
    assert unpacking_by_end(by_zlib(TEXT), by_zlib(EDITED), "--rounds=max", **hooks)[0] > len(TEXT)
    assert Path("free").read_text() == "16.0"
