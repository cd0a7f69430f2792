"""A scanned tree survives its columns, which change little when the tree does."""

import os
from contextlib import chdir
from difflib import SequenceMatcher

import pytest

from tests.scenarios.trees import NEW, OLD, build, file, hard_link, node, symlink
from vsync_cli.protocol.columns import listing as listing_columns
from vsync_cli.protocol.messages.notes import NearJournal
from vsync_cli.report import Observer
from vsync_cli.tree.filters.filter import Filter
from vsync_cli.tree.path_access import PathAccess
from vsync_cli.tree.scan.scanner import Scan, ScanOptions
from vsync_cli.tree.scan.source_arguments import SourceArgument

TREE = {
    "z": file(b"12345", time=OLD, mode=0o600),
    "a/link": symlink("../z"),
    "a/deep/er/twin": hard_link("z"),
    "a-b/fifo": node(),
    "a-b/image": b"",
}


@pytest.fixture(autouse=True)
def here(tmp_path):
    with chdir(tmp_path):
        yield


def scanned(folder):
    journal = NearJournal(Observer(), itemize=False, pushing=True)
    scan = Scan(ScanOptions(lambda root: Filter(), hard_links=True), journal)
    with PathAccess() as access:
        scan.run([(access.open(folder), SourceArgument(folder, b"", True))])
    return scan.listing


def facts(listing):
    paths = [listing.path(index) for index in range(len(listing))]
    return paths, listing.numbers, listing.targets, listing.first_names, listing.holes


def test_entries_are_in_rsyncs_order():
    build("tree", TREE)
    order = b" z a-b a-b/fifo a-b/image a a/link a/deep a/deep/er a/deep/er/twin"
    assert facts(scanned(b"tree"))[0] == order.split(b" ")


def test_a_listing_comes_back_as_it_went_whatever_the_receiver_knows():
    build("tree", TREE)
    build("other", TREE | {"a-b/image": b"other"})
    os.truncate("tree/a-b/image", 1 << 30)
    listing, other = scanned(b"tree"), scanned(b"other")
    assert listing.holes
    assert listing.first_names
    for known in None, (other, listing_columns.pack(other)):
        assert facts(listing_columns.unpack(listing_columns.pack(listing), known)) == facts(listing)


def test_columns_have_the_documented_bytes():
    build("tree", {"a": b"12345", "b": b"12345", "docs/old/x": symlink("y"), "src/c": b""})
    names, modes, sizes, times, _, _, targets, *_ = listing_columns.pack(scanned(b"tree"))
    assert names == b"+\0a\0b/+docs/+old\0x/..+src\0c/"
    assert modes == b"16877    33188  41471 33188 "
    assert sizes == b"    5  0  "
    assert times == b"%d" % (NEW * 10**9) + b" " * 8
    assert targets == b"y\0"


def test_moving_a_folder_deeper_leaves_its_part_of_the_names_as_it_was():
    inner = {f"{number}/{number}/file": b"" for number in range(30)}
    build("one/lib", inner)
    build("two/vendor/lib", inner)
    one, two = (listing_columns.pack(scanned(name))[0] for name in (b"one", b"two"))
    assert len(SequenceMatcher(None, one, two, autojunk=False).get_opcodes()) == 3
