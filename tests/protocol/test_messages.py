"""Fields, the handshake and selections come back as they went, or are refused."""

from array import array
from contextlib import suppress
from stat import S_IFDIR, S_IFREG

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vsync_cli.errors import IncompatibleError, ProtocolError
from vsync_cli.options import FOR_THE_NEAR_END, FOR_THE_RECEIVER, FOR_THE_SENDER, Options
from vsync_cli.protocol import wire
from vsync_cli.protocol.abilities import QUESTIONS, Feature
from vsync_cli.protocol.fields import decode, encode
from vsync_cli.protocol.messages import hello
from vsync_cli.protocol.messages.file_selection import Selections
from vsync_cli.protocol.messages.hello import Direction, Request
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.scan.source_arguments import SourceArgument

seeded = settings(derandomize=True, deadline=None)
VALUES = st.recursive(
    st.none() | st.integers(-(2**63), 2**63 - 1) | st.binary(max_size=200), st.lists, max_leaves=6
)
SETTINGS = {
    "info": ("name2", "skip"),
    "xattrs": 2,
    "chown": "ann:staff",
    "usermap": "ann:bob,*:0",
    "groupmap": "0-99:staff",
    "chmod": ("u+x", "D755"),
    "link_dest": (b"../\xff",),
    "filters": (b"- *.o",),
    "files_from": (),
    "modify_window": -1,
    "delete": "after",
    "whole_file": False,
    "rounds": "max",
    **dict.fromkeys(["backup_dir", "suffix", "partial_dir", "temp_dir"], b"old"),
    **dict.fromkeys(["copy_dest", "compare_dest"], (b"../a", b"b")),
    "alphabet": "bits",
    "algorithm": "paper",
    **dict.fromkeys(["max_size", "min_size", "max_delete", "bwlimit", "timeout", "check_bits"], 7),
}


def test_values_have_the_documented_bytes():
    assert encode([0, -1, 100, b"hi", None, []]).hex(" ") == "1a 00 04 a0 06 09 68 69 03 02"


@seeded
@given(st.lists(VALUES))
def test_a_message_comes_back_as_it_went(message):
    assert wire.unpack(wire.pack(message)) == message


@seeded
@given(st.binary(max_size=30))
def test_any_bytes_are_a_value_or_are_refused(data):
    with suppress(ProtocolError):
        assert len(encode(decode(data))) <= len(data)


def request(**options):
    source_args = [SourceArgument(b"", b"a/b", True), SourceArgument(b"", b"c", False)]
    return Request(Direction.PUSH, 2**64 - 1, Options(**options), [b"to"], source_args)


def through_the_wire(message):
    return wire.unpack(wire.pack(message))


@pytest.mark.parametrize("direction", [Direction.PUSH, Direction.PULL])
@pytest.mark.parametrize("field", vars(Options()))
def test_every_option_reaches_the_far_end_that_must_act_on_it(field, direction):
    setting = SETTINGS.get(field, not getattr(Options, field))
    sent = request(**{field: setting})._replace(direction=direction)
    ours = FOR_THE_NEAR_END | (FOR_THE_SENDER if direction is Direction.PUSH else FOR_THE_RECEIVER)
    heard = hello.read_request(through_the_wire(hello.write_request(sent)))
    assert heard == (sent._replace(options=Options()) if field in ours else sent)


def test_fields_of_a_later_release_are_ignored():
    message = through_the_wire([*hello.write_request(request()), b"later"])
    message[0] = [hello.VERSION + 1, hello.VERSION, 99, 2**40 - 1, b"later"]
    assert hello.agree(message) == (QUESTIONS, Feature.ALL)
    assert hello.read_request(message) == request()


def test_an_option_of_a_later_release_is_refused_by_name():
    message = through_the_wire(hello.write_request(request()))
    message[3].append(b"keep_colours")
    with pytest.raises(IncompatibleError, match="--keep-colours"):
        hello.read_request(message)


@seeded
@given(st.lists(st.sampled_from(["folder", "empty", "left", "taken"])))
def test_a_selection_names_the_same_files_at_both_ends(kinds):
    listing = Listing()
    listing.modes = array("q", [S_IFDIR if kind == "folder" else S_IFREG for kind in kinds])
    listing.sizes = array("q", [kind != "empty" for kind in kinds])
    taken = [index for index, kind in enumerate(kinds) if kind == "taken"]
    runs = Selections(listing).write(taken)
    assert Selections(listing).read(runs) == taken
    assert len(runs) <= 2 + 2 * kinds.count("left")
