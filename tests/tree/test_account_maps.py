import pytest

from vsync_cli.tree.attributes.account_maps import parse_map

NAMES = ["root", "daemon", "bin", "b\\in", ""]


@pytest.mark.parametrize(
    ("pattern", "matched"),
    [
        ("[^r]*", ["daemon", "bin", "b\\in"]),
        ("[!rb]*", ["daemon"]),
        ("b\\i*", ["bin"]),
        ("b\\in", ["b\\in"]),
        ("[a-", []),
        ("*", NAMES),
        ("", [""]),
    ],
)
def test_a_pattern_of_names_means_what_it_does_in_rsync(pattern, matched):
    (pair,) = parse_map(f"{pattern}:1", "--usermap")
    assert [name for name in NAMES if pair.matches(5, name)] == matched
