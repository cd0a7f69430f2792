"""Compressed files cost what their contents would, and arrive as the very same bytes."""

import gzip
import os
import subprocess
import zlib
from pathlib import Path
from random import Random

import pytest
from zlib_ng import gzip_ng

from tests.hooks import Point, around, at, before, instead, setting
from tests.scenarios.runs import sync
from tests.scenarios.trees import NEW, OLD, build, describe, file, new_temp_name, noise
from tests.views.encoders import by_zlib
from tests.views.samples import plan_of, zipped
from vsync_cli.protocol.conversations import Conversations
from vsync_cli.protocol.wire import Kind, Wire
from vsync_cli.receiving.fetch import view_choice
from vsync_cli.sending import view_offering
from vsync_cli.tree.read import spool

ROUNDS = pytest.mark.parametrize("rounds", ["1", "max"])


def rows(seed, count):
    chance = Random(seed)
    words = [chance.randbytes(3).hex().encode() for _ in range(500)]
    return b"".join(b"%d %s\n" % (n, b" ".join(chance.choices(words, k=8))) for n in range(count))


def edited(data, edits=3):
    step = len(data) // (edits + 1)
    return b"an edit".join(data[at : at + step] for at in range(0, len(data), step))


TEXT = rows(0, 12_000)
EDITED = edited(TEXT)
PARTS = [rows(seed, 300) for seed in range(40)]
EDITED_PARTS = [*PARTS[:7], edited(PARTS[7]), *PARTS[9:], PARTS[8]]


def gnu_gzip(data):
    return subprocess.run(["gzip"], input=data, capture_output=True, check=True).stdout


def in_members(data):
    return by_zlib(data[:300_000]) + by_zlib(data[300_000:], 9) + b"what follows"


@pytest.fixture(autouse=True)
def in_a_fresh_folder(work):
    pass


def synced(old, new, *options, way="push", **hooks):
    """Sync `new` over `old`, and check. Bytes stand for one file, with no telling name."""
    old, new = ({"data": tree} if isinstance(tree, bytes) else tree for tree in (old, new))
    build("dst", {n: file(f, time=OLD) if isinstance(f, bytes) else f for n, f in old.items()})
    build("src", new)
    outcome = sync(way, "--no-whole-file", "--delete", *options, **hooks)
    assert (outcome.code, outcome.err) == (0, "")
    assert describe("dst") == describe("src")
    return outcome


def counting(kinds, path):
    """Return a hook that logs each message of these kinds that an end sends."""

    def hook():
        tell = Wire.tell

        def noting(wire, kind, *fields):
            with open(path, "a") as log:
                log.write(f"{kind.name} " * (kind in kinds))
            tell(wire, kind, *fields)

        instead(Wire, "tell", noting)()

    return hook


@ROUNDS
@pytest.mark.parametrize("way", ["push", "pull"])
@pytest.mark.parametrize("pack", [by_zlib, gnu_gzip, in_members])
def test_a_gzip_file_costs_what_its_contents_would(way, pack, rounds):
    new = pack(EDITED)
    outcome = synced(pack(TEXT), new, f"--rounds={rounds}", way=way)
    report = outcome.report
    assert outcome.cost < 4000 < len(new) / 50
    assert (report["files_unpacked"], report["files_repaired"]) == (1, 0)
    assert len(new) - 5000 < report["unpacking_saved"] < report["packed_size"] < len(new)


@ROUNDS
@pytest.mark.parametrize("form", [{}, {"descriptors": True, "zip64": True}, {"levels": (9, None)}])
def test_a_zip_costs_what_its_contents_would(form, rounds):
    old, new = (b"#!/bin/sh\n" + zipped(parts, **form) for parts in ([TEXT], [EDITED]))
    assert synced(old, new, f"--rounds={rounds}").cost < 4000


def test_only_the_members_that_differ_are_opened():
    new = zipped(EDITED_PARTS)
    outcome = synced(zipped(PARTS), new, "--rounds=max")
    assert 0 < outcome.report["packed_size"] <= 3 * len(new) / len(PARTS)
    assert outcome.cost < 3000


def test_an_archive_whose_members_are_all_the_same_is_not_opened():
    old, new = (gzip.compress(TEXT, mtime=time) for time in (OLD, NEW))
    outcome = synced(old, new, "--rounds=max")
    assert (outcome.report["files_unpacked"], outcome.cost < 1000) == (0, True)


@ROUNDS
@pytest.mark.parametrize("edits", [1, 3000])
def test_another_encoder_gets_tokens_only_where_they_pay(edits, rounds):
    text = rows(1, 40_000)
    changed = text[:1000] + b"!" + text[1000:] if edits == 1 else edited(text, edits)
    old, new = (gzip_ng.compress(data, 6, mtime=0) for data in (text, changed))
    outcome = synced(old, new, f"--rounds={rounds}")
    assert outcome.report["files_unpacked"] == (edits == 1)
    assert outcome.cost < len(new) * (0.1 if edits == 1 else 1.02)


@ROUNDS
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"data": TEXT}, {"data": by_zlib(EDITED)}),
        ({"data": by_zlib(TEXT)}, {"data": EDITED}),
        ({"a.sql": TEXT}, {"a.sql.gz": by_zlib(EDITED)}),
        ({"a.sql.gz": by_zlib(TEXT)}, {"a.sql": EDITED}),
        ({"a.sql": TEXT}, {"a.sql": file(TEXT, time=OLD), "a.sql.gz": by_zlib(TEXT)}),
        ({"a-1.0.tgz": by_zlib(TEXT, 9)}, {"a-1.1.tgz": by_zlib(EDITED, 4)}),
        (
            {"dump-01.gz": by_zlib(TEXT)},
            {"dump-01.gz": file(by_zlib(TEXT), time=OLD), "dump-02.gz": by_zlib(EDITED)},
        ),
        (
            {"log.1": TEXT, "log.2.gz": by_zlib(PARTS[0] * 99)},
            {
                "log.1": PARTS[1][:999],
                "log.2.gz": file(by_zlib(TEXT), time=OLD),
                "log.3.gz": file(by_zlib(PARTS[0] * 99), time=OLD),
            },
        ),
    ],
    ids=["packed", "unpacked", "gzip", "gunzip", "gzip -k", "release", "dated", "rotated"],
)
def test_a_basis_may_be_plain_or_of_another_name(old, new, rounds):
    assert synced(old, new, f"--rounds={rounds}").cost < 6000


def test_a_plain_basis_is_found_by_its_size_in_another_folder():
    old = {"today/log": TEXT, "archive/b": by_zlib(rows(2, 12_000))}
    assert synced(old, {"archive/b": by_zlib(TEXT)}, "--rounds=max").cost < 2000


def test_one_round_waits_for_no_answer_before_it_asks(work):
    """The sender also says nothing before it has the gauge, so no flight is added."""
    order = work / "order"

    def hook():
        counting([Kind.VIEWS], order)()
        before(Conversations, "hear_ahead", lambda: order.write_text("gauge "))()

    old = {"a": noise(50_000), "b": by_zlib(TEXT), "c": TEXT[:90_000]}
    new = {"a": noise(50_000) + b"more", "b": by_zlib(EDITED), "c": TEXT[5:95_000]}
    asked = counting([Kind.LOOK, Kind.FETCH], work / "asked")
    outcome = synced(old, new, "--rounds=1", sender=hook, receiver=asked)
    assert (order.read_text(), (work / "asked").read_text()) == ("gauge VIEWS ", "LOOK FETCH ")
    assert (outcome.report["rounds"], outcome.report["files_unpacked"]) == (1, 1)


def test_a_large_archive_that_was_only_touched_is_not_opened_for_one_round(work):
    def hook():
        setting(view_choice, "_SLOW_TO_UNPACK", 1000)()
        counting([Kind.LOOK], work / "asked")()

    synced(by_zlib(TEXT), by_zlib(TEXT), "--rounds=1", receiver=hook)
    assert not (work / "asked").read_text()


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :]


def encrypted(archive):
    """Return a zip whose flags say that its last member is encrypted."""
    at = archive.rindex(b"PK\1\2") + 8
    return archive[:6] + b"\1" + archive[7:at] + b"\1" + archive[at + 1 :]


@ROUNDS
@pytest.mark.parametrize(
    ("old", "new"),
    [
        (by_zlib(TEXT), by_zlib(TEXT)[:200_000]),
        (by_zlib(TEXT)[:200_000], by_zlib(TEXT)[:200_500]),
        (by_zlib(TEXT), flipped(by_zlib(TEXT), 12)),
        (zipped([TEXT]), encrypted(zipped([TEXT]))),
        (by_zlib(TEXT), by_zlib(TEXT)[:10] + noise(1500)),
    ],
    ids=["cut", "both cut", "damaged", "encrypted", "noise"],
)
def test_an_unusual_archive_is_synced_plainly(old, new, rounds):
    outcome = synced(old, new, f"--rounds={rounds}")
    assert (outcome.report["files_unpacked"], outcome.report["files_repaired"]) == (0, 0)
    assert outcome.cost < 4000


@ROUNDS
def test_a_zip_that_has_lost_its_directory_is_opened_by_its_headers(rounds):
    outcome = synced(zipped(PARTS), zipped(EDITED_PARTS)[:-30], f"--rounds={rounds}")
    assert (outcome.report["files_unpacked"], outcome.cost < 8000) == (1, True)


@pytest.fixture(scope="module")
def bombs():
    packer = zlib.compressobj(9, wbits=31)
    zeros = b"".join(packer.compress(bytes(1 << 20)) for _ in range(200))
    return zeros + packer.copy().flush(), zeros + packer.compress(b"!") + packer.flush()


@ROUNDS
def test_a_gzip_bomb_is_left_packed(bombs, rounds):
    test_an_unusual_archive_is_synced_plainly(*bombs, rounds)


@pytest.mark.parametrize("way", ["push", "pull"])
def test_no_unpack_leaves_archives_packed(way):
    outcome = synced(by_zlib(TEXT), by_zlib(EDITED), "--rounds=max", "--no-unpack", way=way)
    assert (outcome.report["files_unpacked"], outcome.cost > 100_000) == (0, True)


def test_the_default_unpacks_for_a_slow_link():
    assert synced(by_zlib(TEXT), by_zlib(EDITED), "--bwlimit=200").report["files_unpacked"] == 1


def test_the_default_does_not_unpack_for_a_fast_link():
    assert synced(by_zlib(TEXT), by_zlib(EDITED)).report["files_unpacked"] == 0


def test_pings_cost_at_most_a_fiftieth_of_the_archive():
    packed = by_zlib(noise(600_000).hex().encode())
    pinged = synced(packed, by_zlib(b"!" + noise(600_000).hex().encode())).report["bits"]["ping"]
    assert 5000 < pinged / 8 < len(packed) / 49


def spilling(folder):
    def hook():
        setting(spool, "IN_MEMORY", 1000)()
        os.environ["TMPDIR"] = str(folder)

    return hook


@ROUNDS
def test_views_that_do_not_fit_in_memory_go_to_a_file_without_a_name(work, rounds):
    (folder := work / "tmp").mkdir()
    seen = at(Point.TEMP_WRITTEN, lambda: (work / "seen").write_text(str(os.listdir(folder))))
    old = {"a": by_zlib(TEXT), "b": zipped(PARTS)}
    new = {"a": by_zlib(EDITED), "b": zipped(EDITED_PARTS)}
    hooks = {"sender": spilling(folder), "receiver": lambda: (spilling(folder)(), seen())}
    assert synced(old, new, f"--rounds={rounds}", **hooks).cost < 8000
    assert ((work / "seen").read_text(), os.listdir(folder)) == ("[]", [])


@ROUNDS
@pytest.mark.parametrize("end", ["sender", "receiver"])
def test_with_no_room_for_a_view_the_file_is_synced_plainly(work, end, rounds):
    hooks = {end: spilling(work / "missing")}
    outcome = synced(by_zlib(TEXT), by_zlib(EDITED), f"--rounds={rounds}", **hooks)
    assert outcome.report["files_unpacked"] == 0


@ROUNDS
def test_a_view_that_came_wrong_is_synced_again_as_a_view(rounds):
    def sending_another_view():
        unpack, calls = view_offering.unpack, []

        def once_wrong(*given, **named):
            calls.append(b"".join(unpack(*given, **named)))
            return iter([flipped(calls[0], 5000) if len(calls) == 1 else calls[-1]])

        instead(view_offering, "unpack", once_wrong)()

    hooks = {"sender": sending_another_view}
    outcome = synced(by_zlib(TEXT), by_zlib(EDITED), f"--rounds={rounds}", **hooks)
    assert (outcome.report["files_repaired"], outcome.cost < 12_000) == (1, True)


@pytest.mark.parametrize("view", [b"\7", b"\0" + b"\xff" * 9, b"\0\2ab", noise(300_000)], ids=len)
def test_a_sender_whose_views_are_never_sound_ends_by_sending_the_file(view):
    def hook():
        instead(view_offering, "unpack", lambda *_, **__: iter([view]))()

    outcome = synced(by_zlib(TEXT), by_zlib(EDITED), "--rounds=max", way="pull", sender=hook)
    assert outcome.report["files_repaired"] == 1


def test_a_view_past_the_limit_is_refused():
    def lengthened(write, wire, views):
        write(wire, views._replace(answers=[views.answers[0]._replace(size=1 << 40)]))

    hook = around(view_offering, "write_views", lengthened)
    build("dst", {"data": file(by_zlib(TEXT), time=OLD)})
    build("src", {"data": by_zlib(EDITED)})
    old = describe("dst")
    outcome = sync("pull", "--rounds=max", sender=hook)
    assert (outcome.code, "out of range" in outcome.report["error"]) == (12, True)
    assert describe("dst") == old


def test_a_file_that_is_replaced_once_it_was_opened_arrives_as_it_then_is():
    latest = by_zlib(edited(EDITED, 2))

    def replace():
        Path("src/data").write_bytes(latest)

    hook = before(view_offering, "write_views", replace)
    assert synced(by_zlib(TEXT), by_zlib(EDITED), "--rounds=max", sender=hook).cost < 8000
    assert Path("dst/data").read_bytes() == latest


def test_what_an_interrupted_run_wrote_is_unpacked_and_reused():
    new = by_zlib(noise(3_000_000).hex().encode(), 1)  # a cut archive needs its first segment whole
    old = {"data": by_zlib(TEXT, 1), new_temp_name(b"data"): new[: len(new) * 3 // 4]}
    outcome = synced(old, {"data": new}, "--rounds=1")
    assert (outcome.report["files_unpacked"], outcome.cost < len(new) / 2) == (1, True)


@ROUNDS
def test_an_encoder_that_is_only_near_to_zlib_does_not_pay_its_recipe_again(rounds):
    def pack(data):
        packer, lines = zlib.compressobj(6, wbits=31), data.splitlines(keepends=True)
        flushes = (packer.flush(zlib.Z_BLOCK) if zlib.crc32(s) % 30 == 0 else b"" for s in lines)
        return b"".join(packer.compress(s) + next(flushes) for s in lines) + packer.flush()

    assert plan_of(pack(TEXT)).manner.has_long_recipe
    assert synced(pack(TEXT), pack(EDITED), f"--rounds={rounds}").cost < 4000


def test_bytes_after_a_gzip_file_are_not_taken_for_its_size():
    old, new = (by_zlib(data) + (200 << 20).to_bytes(4, "little") for data in (TEXT, EDITED))
    assert synced(old, new, "--rounds=max").cost < 4000
