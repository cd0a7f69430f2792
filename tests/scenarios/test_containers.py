"""Images, packages and programs cost about what a patch would, and arrive as the same bytes."""

import lzma
import zlib

import pytest

from tests.hooks import around, before, instead, setting
from tests.scenarios.runs import sync
from tests.scenarios.test_compressed import (
    EDITED,
    EDITED_PARTS,
    PARTS,
    ROUNDS,
    TEXT,
    counting,
    spilling,
    synced,
)
from tests.scenarios.trees import OLD, build, describe, file
from tests.views.encoders import by_zlib
from tests.views.programs import AARCH64, X86_64, compiled, made_up_program
from tests.views.samples import tarred, zipped
from vsync_cli.protocol.wire import Kind
from vsync_cli.receiving.fetch.contents import Contents
from vsync_cli.sending import view_offering
from vsync_cli.tree.read.spool import Spool
from vsync_cli.views.codecs import xz_stream
from vsync_cli.views.programs.passes import AddressAnswerer

pytestmark = pytest.mark.usefixtures("work")
ENDS = pytest.mark.parametrize("end", ["sender", "receiver"])


def xz(data):
    return lzma.compress(data, preset=1)


def programs(seed=0, machine=X86_64):
    return [made_up_program(seed, 1500, machine, edits) for edits in (0, 3)]


@ROUNDS
@pytest.mark.parametrize(
    "pack",
    [
        lambda parts: tarred(b"{}", by_zlib(tarred(*parts))),
        lambda parts: zipped([zipped(parts)]),
        lambda parts: tarred(zipped(parts)),
        lambda parts: b"".join(map(zlib.compress, parts)),
        lambda parts: xz(tarred(*parts)),
        lambda parts: by_zlib(tarred(*parts)).ljust(200_000, b"\0"),
    ],
    ids=["image", "zip in zip", "zip in tar", "zlib streams", "xz", "padded gzip"],
)
def test_a_container_costs_what_its_contents_would(pack, rounds):
    outcome = synced(pack(PARTS), new := pack(EDITED_PARTS), f"--rounds={rounds}")
    assert (outcome.report["files_unpacked"], outcome.report["files_repaired"]) == (1, 0)
    assert outcome.cost < 8000 < len(new) / 20


def test_only_the_members_of_a_tar_that_differ_are_opened():
    old, new = (tarred(*map(by_zlib, parts)) for parts in (PARTS, EDITED_PARTS))
    assert 0 < synced(old, new, "--rounds=max").report["packed_size"] <= 3 * len(new) / len(PARTS)


@pytest.mark.parametrize(("limit", "is_opened"), [(100, True), (2000, False)])
def test_xz_is_opened_only_for_a_link_that_is_slower_than_packing(limit, is_opened):
    report = synced(xz(TEXT), xz(EDITED), f"--bwlimit={limit}").report
    assert report["files_unpacked"] == is_opened


@ENDS
@ROUNDS
@pytest.mark.parametrize("version", [None, 7], ids=["no library", "another library"])
def test_xz_is_left_packed_unless_both_libraries_pack_alike(end, version, rounds):
    hooks = {end: instead(xz_stream.Xz, "version", lambda *_: version)}
    old, new = (tarred(xz(text[:99_000]), by_zlib(text)) for text in (TEXT, b"?" + EDITED))
    outcome = synced(old, new, f"--rounds={rounds}", **hooks)
    assert outcome.report["packed_size"] == len(by_zlib(b"?" + EDITED, wrapped=False))
    assert outcome.report["files_repaired"] == 0


def test_a_view_that_never_repacks_rightly_ends_in_a_plain_sync_and_not_a_whole_copy():
    def at_another_preset(make, form, filters):
        return make(form, filters=[filters[0] | {"preset": 6}])

    hook = around(lzma, "LZMACompressor", at_another_preset, when=lambda *given: len(given) == 1)
    old, new = (tarred(xz(text[:99_000]), xz(TEXT)) for text in (TEXT, b"!" + TEXT))
    outcome = synced(old, new, "--rounds=max", receiver=hook)
    assert (outcome.report["files_repaired"], outcome.cost < len(new) / 3) == (1, True)


@pytest.mark.parametrize("way", ["push", "pull"])
@pytest.mark.parametrize(
    "make",
    [programs, lambda: programs(0, AARCH64), lambda: (compiled(0), compiled(2))],
    ids=["x86-64", "aarch64", "compiled"],
)
def test_a_program_whose_addresses_moved_costs_a_fraction_of_a_plain_sync(make, way):
    old, new = make()
    viewed = synced(old, new, "--rounds=max", way=way)
    plain = synced({"data": old}, {"data": new}, "--rounds=max", "--no-unpack")
    assert (viewed.report["files_repaired"], viewed.report["bits"]["address"] > 0) == (0, True)
    assert viewed.cost < plain.cost / 4


@pytest.mark.parametrize("rounds", ["1", "4"])
def test_a_budget_of_rounds_leaves_the_addresses_in_the_view(work, rounds):
    hook = counting([Kind.LOOK, Kind.ADDRESSES], work / "asked")
    outcome = synced(*programs(), f"--rounds={rounds}", receiver=hook)
    assert ((work / "asked").read_text(), outcome.report["files_unpacked"]) == ("LOOK ", 1)
    assert outcome.cost < synced(*programs(), f"--rounds={rounds}", "--no-unpack").cost / 4


@pytest.mark.parametrize("way", ["push", "pull"])
def test_under_retry_each_program_is_placed_as_it_comes(way):
    old, new = ({str(seed): programs(seed)[side] for seed in range(3)} for side in (0, 1))
    report = synced(old, new, "--rounds=max", "--retry", way=way).report
    assert (report["files_unpacked"], report["bits"]["address"]) == (3, 0)


@pytest.mark.parametrize("option", ["--delay-updates", "--inplace"])
def test_the_programs_of_a_tree_and_its_archives_are_paired_by_likeness(option):
    a, b, c = programs(1), programs(2, AARCH64), programs(3)
    old = {"a": a[0], "layer": by_zlib(tarred(b[0], c[0])), "text": TEXT, "z": by_zlib(TEXT)}
    new = {"a": a[1], "layer": by_zlib(tarred(c[1], b[1])), "text": EDITED, "z": by_zlib(EDITED)}
    outcome = synced(old, new, "--rounds=max", option)
    assert (outcome.report["files_unpacked"], outcome.report["files_repaired"]) == (3, 0)
    assert outcome.cost < 8000


def test_programs_past_the_limit_on_withheld_addresses_keep_theirs():
    old, new = ({"a": a, "b": b} for a, b in zip(programs(1), programs(2), strict=True))
    few = synced(old, new, "--rounds=max", sender=setting(view_offering, "MOST_WITHHELD", 15_000))
    assert (few.report["files_unpacked"], few.report["files_repaired"]) == (2, 0)
    assert few.cost > synced(old, new, "--rounds=max").cost + 500


def test_views_that_wait_for_their_addresses_may_wait_on_disk(work):
    hooks = dict.fromkeys(["sender", "receiver"], spilling(work))
    assert synced(*programs(), "--rounds=max", **hooks).cost < 3000


def test_a_view_that_cannot_be_held_is_asked_for_again():
    hook = before(Contents, "take_view", setting(Spool, "room", lambda _: 0))
    assert synced(*programs(), "--rounds=max", receiver=hook).report["files_repaired"] == 1


def test_addresses_that_came_wrong_fail_the_digest():
    def reversing(answerer, withheld, targets):
        answerer(withheld, [each[::-1] for each in targets])

    hook = around(AddressAnswerer, "__init__", reversing)
    assert synced(*programs(), "--rounds=max", sender=hook).report["files_repaired"] == 1


def test_a_malformed_answer_about_addresses_ends_the_run_and_changes_nothing():
    old, new = programs()
    build("dst", {"data": file(old, time=OLD)})
    build("src", {"data": new})
    before = describe("dst")["data"]
    outcome = sync(
        "pull", "--rounds=max", sender=instead(AddressAnswerer, "answer", lambda *_: b"?")
    )
    assert (outcome.code, describe("dst")["data"]) == (12, before)
