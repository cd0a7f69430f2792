import pytest

LARGE = bytes(range(256)) * 20_000


@pytest.mark.parametrize(
    ("left", "right", "said"),
    [
        (LARGE, LARGE[:999] + LARGE[1000:], r"value\[999:\]: b'\\xe7.* 5120000 and 5119999"),
        (LARGE, LARGE + b"more", r"value\[5120000:\]: b'' != b'more'"),
        ({"a": (1, LARGE)}, {"a": (2, LARGE)}, r"value\['a'\]\[0\]: 1 != 2$"),
        ({"a": LARGE}, {"b": LARGE}, r"\['a'\]: only on the left\n.*\['b'\]: only on the right"),
        ([LARGE], [LARGE, 0], "list of 1, list of 2"),
        (b"small", b"smell", "assert b'small' == b'smell'"),
    ],
    ids=range(6),
)
def test_a_failed_comparison_says_where(left, right, said):
    with pytest.raises(AssertionError, match=said):
        assert left == right
