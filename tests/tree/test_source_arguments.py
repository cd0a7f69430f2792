"""What source arguments stand for, and whose accounts are whose."""

import pytest

from vsync_cli.errors import UsageError
from vsync_cli.tree.attributes.accounts import Directory, tabulate
from vsync_cli.tree.scan.source_arguments import SourceArgument, find_source_args


@pytest.mark.parametrize(
    ("source", "relative", "source_arg"),
    [
        (b"a/b", False, SourceArgument(b"a", b"b", False)),
        (b"a/b/", False, SourceArgument(b"a/b/", b"", True)),
        (b"a/..", False, SourceArgument(b"a/..", b"", True)),
        (b"/", False, SourceArgument(b"/", b"", True)),
        (b"/a//b/", True, SourceArgument(b"/", b"a/b", True)),
        (b"../a/./b", True, SourceArgument(b"../a", b"b", False)),
        (b"./a", True, SourceArgument(b"", b"a", False, keeps_root=True)),
    ],
)
def test_a_source_is_a_base_and_a_path(source, relative, source_arg):
    assert find_source_args([source], relative=relative) == [source_arg]


def test_relative_refuses_to_keep_a_dot_dot():
    with pytest.raises(UsageError, match=r"/\./"):
        find_source_args([b"../a"], relative=True)


@pytest.mark.parametrize(
    "line", [b"/x", b"../x", b"a/../../x", b"a/./../x", b"a//../x", b"..//x", b"a/..//x"]
)
def test_a_listed_name_stays_below_the_source(line):
    assert find_source_args([b"src"], relative=True, files_from=[line]) == [
        SourceArgument(b"src/", b"x", False)
    ]


def test_accounts_go_by_name_but_root_and_strangers_by_number():
    here = Directory({0: "wheel", 501: "web", 502: "db"}.__getitem__, int)
    there = Directory(str, {"wheel": 10, "web": 33}.__getitem__)
    assert [there.resolve(*here.describe(n)) for n in (0, 501, 502, 503)] == [0, 33, 502, 503]


def test_the_same_owners_under_other_numbers_give_the_same_column():
    assert tabulate([501, 0, 501])[0] == tabulate([33, 0, 33])[0]
