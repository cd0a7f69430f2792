"""A far sender cannot set attributes past the limits, nor delete what was not asked for."""

import os
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.scenarios.hostile import FILE, FOLDER, capped, playing
from tests.scenarios.runs import vsync
from tests.scenarios.trees import acl, build, contents, xattrs_of
from vsync_cli.errors import ProtocolError
from vsync_cli.options import Options
from vsync_cli.protocol.columns import attributes as attribute_columns
from vsync_cli.protocol.columns import listing as listing_columns
from vsync_cli.protocol.wire import Kind
from vsync_cli.tree.attributes.xattr_records import MAX_RECORD, MAX_XATTRS, to_record

PLAIN = [b"=\0a/", b"%d %d " % (FOLDER, FILE), *[b""] * 7]  # a listing of one empty file


def of_the_file(record):
    return b" %d:%s" % (len(record), record)


def pull(*options, atimes=b"", xattrs=b"", acls=b"", missing=(), sources=("host:a",)):
    columns = [*PLAIN, atimes, xattrs, acls]
    inline, table = [list(map(len, columns)), None, b"".join(columns)], [[0, b""], [7, b""]]
    mock = playing(lambda wire: wire.tell(Kind.LISTING, inline, 2, 0, table, table, list(missing)))
    return vsync("-r", *options, *sources, "dst/", far=mock, near=capped)


def test_sound_attributes_from_the_mock_sender_are_accepted(work):
    xattrs, acls = of_the_file(to_record({b"user.a": b"1"})), of_the_file(b"-4--u61")
    assert pull("-AXU", atimes=b" 5 ", xattrs=xattrs, acls=acls).code == 0
    assert os.stat("dst/a").st_atime == 5
    assert xattrs_of("dst/a") == {"user.a": b"1"} | acl("u::6,u:7:6,g::4,m::4,o::4")


TOO_MANY = b"".join(b"user.%05d\x000 " % number for number in range(MAX_XATTRS + 1))
REFUSED = {
    "too many": ("xattrs", of_the_file(TOO_MANY), "past the limit"),
    "too large": ("xattrs", of_the_file(b"user.a\0%d " % MAX_RECORD + bytes(MAX_RECORD)), "limit"),
    "long name": ("xattrs", of_the_file(b"n" * 256 + b"\x000 "), "malformed"),
    "repeated": ("xattrs", of_the_file(b"user.a\x000 " * 2), "malformed"),
    "cut short": ("xattrs", b" 99:user", "malformed"),
    "more than entries": ("xattrs", b" " * 9_000_000, "differ in length"),
    "unknown account": ("acls", of_the_file(b"-4--u69"), "not in the table"),
    "many accounts": ("acls", of_the_file(b"-4--" + b"u61" * 9000), "more than 8,191"),
    "default of a file": ("acls", of_the_file(b"/75-0"), "does not fit"),
    "few times": ("atimes", b"5 ", "differ in length"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_attributes_that_make_no_sense_are_refused(work, case):
    column, value, why = REFUSED[case]
    outcome = pull("-AXU", **{"atimes": b"  ", column: value})
    assert outcome.code == 12 and why in outcome.err and not os.path.exists("dst")


@pytest.mark.parametrize("options", ["-X", "-X --fake-super", "-X -f-x_user.b -f-x_system.*", "-p"])
def test_only_the_attributes_that_were_asked_for_are_set(work, options):
    sent = {"user.rsync.%stat": b"104755 0,0 0:0"} | acl("u::7,u:7:7,g::7,m::7,o::7")
    sent |= {"user.b": b"1"} if "user.b" in options or "X" not in options else {}
    record = to_record({name.encode(): value for name, value in sent.items()})
    outcome = pull(*options.split(), xattrs=of_the_file(record), acls=of_the_file(b"-7--u71"))
    assert outcome.code == 0
    assert xattrs_of("dst/a") == {}


@pytest.mark.parametrize(
    ("options", "missing", "code", "left"),
    [
        (["--delete-missing-args"], b"gone", 0, {"mine"}),
        (["--delete-missing-args"], b"mine", 12, {"mine", "gone"}),
        (["--delete-missing-args"], b"../dst/gone", 12, {"mine", "gone"}),
        (["--ignore-missing-args"], b"gone", 0, {"mine", "gone"}),
    ],
)
def test_only_a_source_that_was_named_can_be_missing(work, options, missing, code, left):
    build("dst", {"mine": b"mine", "gone": b"gone"})
    assert pull(*options, missing=[missing], sources=["host:a", ":gone"]).code == code
    assert set(contents("dst")) - {"a"} == left


PIECES = st.lists(st.sampled_from([*(bytes([b]) for b in b" ?:/-ug01479\0"), b"4:", b"-4--"]))


@settings(max_examples=200, derandomize=True, deadline=None)
@given(PIECES.map(b"".join), st.booleans())
def test_any_column_is_read_or_refused(column, is_acls):
    listing, options = listing_columns.unpack(PLAIN), Options(xattrs=not is_acls, acls=is_acls)
    with suppress(ProtocolError):
        attribute_columns.unpack([b"", column, column], listing, options, [0, 7], [0])
        assert len(listing.acls if is_acls else listing.xattrs) == len(listing)
