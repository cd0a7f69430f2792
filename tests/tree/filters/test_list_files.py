import os

import pytest

from vsync_cli.errors import FileError, UsageError
from vsync_cli.tree.filters.list_files import read_list, split_list
from vsync_cli.tree.filters.rules import expand

NAMES = ["café.txt", "日本語", "a b ", "*.o"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\n\n", "\n \t\n"])
@pytest.mark.parametrize("last_end", [False, True])
def test_a_list_reads_the_same_however_it_was_saved(encoding, end, last_end):
    data = (end.join(NAMES) + end * last_end).encode(encoding)
    assert split_list(data, b"list") == [name.encode() for name in NAMES]


def test_bytes_that_are_not_utf8_stay_as_they_are():
    assert split_list(b"caf\xe9\n", b"list") == [b"caf\xe9"]


def test_from0_keeps_line_ends_within_names():
    assert split_list(b"a\nb\0c\r\0", b"list", from0=True) == [b"a\nb", b"c\r"]
    assert split_list(b"a\0b\0", b"list", from0=True) == [b"a", b"b"]


def test_nuls_without_from0_are_explained():
    with pytest.raises(UsageError, match="add -0"):
        split_list(b"one\0three\0", b"list")


def test_broken_utf16_is_named():
    with pytest.raises(UsageError, match="UTF-16"):
        split_list("abc".encode("utf-16")[:-1], b"list")


def test_a_missing_list_is_named(tmp_path):
    with pytest.raises(FileError, match="absent: No such file"):
        read_list(bytes(tmp_path / "absent"))


def test_a_list_may_be_as_long_as_its_limit_and_no_longer(tmp_path):
    (path := tmp_path / "list").write_bytes(b"a" * (1 << 20))
    assert len(read_list(bytes(path), limit=1 << 20)[0]) == 1 << 20
    os.truncate(path, 1 << 40)
    with pytest.raises(UsageError, match="list is past the limit of 64 MiB"):
        read_list(bytes(path))


def test_a_list_without_end_is_refused():
    with pytest.raises(UsageError, match="/dev/zero is past the limit of 16 MiB"):
        expand([b"merge /dev/zero"])


def test_too_many_entries_are_refused_before_they_are_split():
    with pytest.raises(UsageError, match="4,000,000 entries"):
        split_list(b"ab\n" * 4_000_001, b"list")
