import pytest


@pytest.mark.parametrize(
    ("pair", "said"),
    [
        (
            lambda large: (large, large[:999] + large[1000:]),
            r"value\[999:\]: b'\\xe7.* 5120000 and 5119999",
        ),
        (lambda large: (large, large + b"more"), r"value\[5120000:\]: b'' != b'more'"),
        (lambda large: ({"a": (1, large)}, {"a": (2, large)}), r"value\['a'\]\[0\]: 1 != 2$"),
        (
            lambda large: ({"a": large}, {"b": large}),
            r"\['a'\]: only on the left\n.*\['b'\]: only on the right",
        ),
        (lambda large: ([large], [large, 0]), "list of 1, list of 2"),
        (lambda _: (b"small", b"smell"), "assert b'small' == b'smell'"),
    ],
    ids=range(6),
)
def test_a_failed_comparison_says_where(pair, said):
    left, right = pair(bytes(range(256)) * 20_000)
    with pytest.raises(AssertionError, match=said):
        assert left == right
