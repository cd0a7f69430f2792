"""What source arguments stand for, and whose accounts are whose."""

import pytest

from vsync_cli.errors import UsageError
from vsync_cli.tree.accounts import Directory, tabulate
from vsync_cli.tree.source_arguments import Top, find_tops


@pytest.mark.parametrize(
    ("source", "relative", "top"),
    [
        (b"a/b", False, Top(b"a", b"b", False)),
        (b"a/b/", False, Top(b"a/b/", b"", True)),
        (b"a/..", False, Top(b"a/..", b"", True)),
        (b"/", False, Top(b"/", b"", True)),
        (b"/a//b/", True, Top(b"/", b"a/b", True)),
        (b"../a/./b", True, Top(b"../a", b"b", False)),
        (b"./a", True, Top(b"", b"a", False, keeps_root=True)),
    ],
)
def test_a_source_is_a_base_and_a_path(source, relative, top):
    assert find_tops([source], relative=relative) == [top]


def test_a_relative_path_cannot_keep_a_climb():
    with pytest.raises(UsageError, match=r"/\./"):
        find_tops([b"../a"], relative=True)


@pytest.mark.parametrize("line", [b"/x", b"../x", b"a/../../x", b"a/./../x", b"a//../x"])
def test_a_listed_name_stays_below_the_source(line):
    assert find_tops([b"src"], relative=True, files_from=[line]) == [Top(b"src/", b"x", False)]


def test_accounts_go_by_name_but_root_and_strangers_by_number():
    here = Directory({0: "wheel", 501: "web", 502: "db"}.__getitem__, int)
    there = Directory(str, {"wheel": 10, "web": 33}.__getitem__)
    assert [there.resolve(*here.describe(n)) for n in (0, 501, 502, 503)] == [0, 33, 502, 503]


def test_the_same_owners_under_other_numbers_give_the_same_column():
    assert tabulate([501, 0, 501])[0] == tabulate([33, 0, 33])[0]
