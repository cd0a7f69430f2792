"""A far sender can make a pull fail, but cannot make it touch what was not asked for."""

import os
import shutil
from pathlib import Path

import pytest

from tests.hooks import Point, at, setting
from tests.scenarios.hostile import FILE, FOLDER, SYMLINK, capped, listing, offer, playing
from tests.scenarios.runs import sync, vsync
from tests.scenarios.trees import build, contents, describe, symlink
from vsync_cli.protocol.messages import hello
from vsync_cli.protocol.wire import Kind, zstd


@pytest.fixture
def pull(work):
    """Return a function that pulls from a mock, and checks that nothing outside is touched."""
    build(".", {"outside/secret": b"secret", "dst/mine": b"mine", "dst/docs/mine": b"mine"})
    outside = describe("outside")

    def run(mock, *options, source="src/"):
        outcome = vsync("-a", *options, f"host:{source}", "dst", far=mock, near=capped)
        assert describe("outside") == outside
        assert sorted(os.listdir()) == ["dst", "outside"]
        return outcome

    return run


def assert_refused(outcome, why):
    assert outcome.code == 12
    assert why in outcome.err
    assert contents("dst") == {"mine": b"mine", "docs/mine": b"mine"}


def test_a_sound_listing_from_the_mock_sender_is_accepted(pull):
    mock = listing(b"+\0a\0b/+sub\0c/", [FOLDER, FOLDER, FILE, SYMLINK, FILE], targets=[b"/etc"])
    assert pull(mock, "--delete").code == 0
    assert set(describe("dst")) == {"a", "b", "sub", "sub/c"}


@pytest.mark.parametrize(
    ("names", "modes", "why"),
    [
        (b"+\0../", [FOLDER, FILE], "empty, . or .."),
        (b"+/+../+outside\0x/", [FOLDER] * 3 + [FILE], "empty, . or .."),
        (b"+/+./", [FOLDER] * 2, "empty, . or .."),
        (b"+\0/", [FOLDER, FILE], "empty, . or .."),
        (b"+/+/+etc/", [FOLDER] * 3, "empty, . or .."),
        (b"+outside\0x/", [FOLDER, FILE], "begin with the root"),
        (b"+/.+outside/", [FOLDER] * 2, "climbs above the root"),
        (b"+\0a\0a/", [FOLDER, FILE, FILE], "repeated"),
        (b"+\0a/+a\0secret/", [FOLDER, FOLDER, SYMLINK, FILE], "repeated"),
        (b"+/+a/.+a/", [FOLDER] * 3, "repeated"),
        (b"+\0a/", [FOLDER, FOLDER], "mode does not fit"),
        (b"+\0a/", [FOLDER, 1 << 40 | FILE], "mode does not fit"),
        (b"+\0a/", [FOLDER], "differ in length"),
        (b"+\0" + b"n" * 1024 + b"/", [FOLDER, FILE], "longer than 1023"),
        (b"+/" + b"+d/" * 100_000, [FOLDER], "nested past the limit"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_listing_that_is_no_plain_tree_is_refused(pull, names, modes, why):
    assert_refused(pull(listing(names, modes), "--delete"), why)


def test_a_listing_with_too_many_entries_is_refused(pull):
    mock = listing(b"+" + b"\0" * 20_000_000 + b"/", [FOLDER])
    assert_refused(pull(mock, "--delete"), "more than 10,000,000 entries")


@pytest.mark.parametrize(
    ("columns", "why"),
    [
        ({"sizes": [0, -1]}, "negative"),
        ({"sizes": [0, 1 << 64]}, "refused"),
        ({"links": [1, 5]}, "hard link"),
        ({"links": [1, 1]}, "hard link"),
        ({"holes": [1, 1, 0, 99]}, "holes do not fit"),
        ({"holes": [1, 1 << 60]}, "holes do not fit"),
        ({"targets": [b"extra"]}, "symlinks and their targets"),
    ],
    ids=str,
)
def test_numbers_that_do_not_fit_are_refused(pull, columns, why):
    assert_refused(pull(listing(b"+\0a/", [FOLDER, FILE], **columns), "-H"), why)


@pytest.mark.parametrize(
    ("words", "source", "names", "modes", "why"),
    [
        ([], "wanted", b"=\0.bashrc\0wanted/", [FOLDER, FILE, FILE], ".bashrc, which was not"),
        ([], "*.txt", b"=\0a.txt\0mine/", [FOLDER, FILE, FILE], "mine, which was not asked"),
        (["--delete"], "wanted", b"+\0wanted/", [FOLDER, FILE], "not asked for"),
        ([], "wanted", b"-\0wanted/", [FOLDER, FILE], "not asked for"),
        (["-R", "--delete"], "docs/a", b"=/+docs\0a/", [FOLDER, FOLDER, FILE], "not asked for"),
        (["-R"], "docs/a", b"=\0docs/", [FOLDER, FILE], "docs, which was not asked for"),
        (["--no-r"], "docs", b"=/-docs/", [FOLDER] * 2, "not asked for"),
        (["--no-r", "-d", "--delete"], "src/", b"+/+docs/", [FOLDER] * 2, "not asked for"),
        (["--exclude=mine"], "src/", b"+/+docs\0mine/", [FOLDER, FOLDER, FILE], "filtered out"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_was_not_asked_for_is_refused(pull, words, source, names, modes, why):
    assert_refused(pull(listing(names, modes), *words, source=source), why)


def test_kinds_that_were_not_asked_for_are_not_made(pull):
    mock = listing(b"+\0device\0link/", [FOLDER, 0o020666, SYMLINK], targets=[b"/"])
    assert pull(mock, "--no-links", "--no-D").code == 0
    assert not {"device", "link"} & set(os.listdir("dst"))


def test_a_symlink_from_an_earlier_run_is_not_written_through(pull):
    assert pull(listing(b"+\0door/", [FOLDER, SYMLINK], targets=[b"../outside"])).code == 0
    assert pull(listing(b"+/+door\0planted/", [FOLDER, FOLDER, FILE]), "--delete").code == 0
    assert contents("dst") == {"door/planted": b""}


def test_a_folder_swapped_for_a_symlink_during_the_run_is_not_followed(work):
    def swap():
        shutil.rmtree("dst/sub")
        os.symlink("../outside", "dst/sub")

    build(".", {"src/sub/a": b"new", "dst/sub/b": b"old", "outside/a": b"a", "outside/b": b"b"})
    outside = describe(".")["outside"], describe("outside")
    assert sync("pull", "--delete", receiver=at(Point.FIRST_CHANGE, swap)).code == 23
    assert (describe(".")["outside"], describe("outside")) == outside


def test_no_basis_is_read_through_a_symlink(work):
    secret = os.urandom(50_000)
    build(".", {"src/a": secret, "src/b/c": secret[1:], "outside/a": secret, "outside/c": secret})
    build("dst", {"a": symlink("../outside/a"), "b": symlink("../outside")})
    build("previous", {"a": symlink("../outside/a"), "b": symlink("../outside")})
    assert sync("pull", "--link-dest=../previous").cost > len(secret)
    assert contents("dst") == contents("src")


def test_a_destination_that_the_user_names_may_be_a_symlink(way):
    build(".", {"src/a": b"a", "real/b": b"b", "dst": symlink("real")})
    assert sync(way, "--delete", destination="dst").code == 0
    assert contents("real") == {"a": b"a"}
    assert Path("dst").is_symlink()


def huge_offer(wire):
    wire.tell(Kind.LISTING, [[1 << 40] * 9, bytes(16), None], 1, False, [], [])


def bomb(wire):
    compressor = zstd.ZstdCompressor()
    chunks = [compressor.compress(bytes(1 << 24)) for _ in range(64)]
    wire.link.send(b"".join(chunks) + compressor.flush(), Kind.LISTING)


def deep_nesting(wire):
    wire.link.send(b"\x06" * 100_000, Kind.LISTING)


def out_of_turn(wire):
    wire.tell(Kind.SEALS)


def too_many_seals(wire):
    offer(wire, b"+\0a/", [FOLDER, FILE], sizes=[0, 1 << 60])
    wire.expect(Kind.FETCH)
    wire.tell(Kind.SEALS, [2, bytes(16), []])


def wrong_digests(wire):
    offer(wire, b"+\0mine/", [FOLDER, FILE], sizes=[0, 4])
    wire.expect(Kind.COMPARE)
    wire.tell(Kind.DIGESTS, [[1 << 29], bytes(16), None])


def item_out_of_range(wire):
    wire.tell(Kind.NOTES, [0, 5, b">f+++++++++", None])


@pytest.mark.parametrize(
    ("script", "why"),
    [
        (huge_offer, "past the limit of 1,073,741,824 bytes"),
        (bomb, "unpacks to over 67,108,864 bytes"),
        (deep_nesting, "past the limit"),
        (out_of_turn, "out of turn"),
        (too_many_seals, "sealed more files"),
        (wrong_digests, "other digests"),
        (item_out_of_range, "out of range"),
    ],
)
def test_past_a_limit_the_refusal_is_quick_and_clear(pull, script, why):
    assert_refused(pull(playing(script)), why)


def test_what_the_far_end_says_prints_as_inert_text(pull):
    def script(wire):
        wire.tell(Kind.NOTES, [2, b"\x1b[2Jwarning", 0], [3, b"\x1b]0;notice\x07"], [99, b"later"])
        offer(wire, b"=/", [FOLDER])

    outcome = pull(playing(script))
    assert "warning" in outcome.err
    assert "notice" in outcome.out
    assert "\x1b" not in outcome.err + outcome.out


def test_a_far_end_of_another_protocol_is_named(way):
    def from_the_future():
        for name in "VERSION", "OLDEST_VERSION":
            setting(hello, name, 7)()

    build("src", {"a": b"a"})
    outcome = sync(way, sender=from_the_future)
    assert outcome.code == 2
    assert "7 to 7" in outcome.err
    assert not os.path.exists("dst")
