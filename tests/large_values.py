"""Says at once where two large values differ. Under CI, pytest's own diff of them takes hours."""

import reprlib
from bisect import bisect
from collections.abc import Mapping, Set
from itertools import islice

import pytest

_LARGE = 4096  # bytes and items; pytest's time grows with the cube of the lines that differ
_SHOWN = 10
_TEXTS = bytes, bytearray, memoryview, str


@pytest.hookimpl(tryfirst=True)
def pytest_assertrepr_compare(op, left, right):
    """Raise for large values, since pytest makes its diff even if a hook returns a text."""
    __tracebackhide__ = True
    if op == "==" and _size(left) + _size(right) > _LARGE and left != right:
        lines = islice(differences(left, right), _SHOWN)
        raise AssertionError("\n".join(["large values differ, first in:", *lines]))


def differences(left, right, place="value"):
    if left == right:
        return
    if isinstance(left, _TEXTS) and isinstance(right, _TEXTS):
        at = bisect(
            range(min(len(left), len(right))), False, key=lambda n: left[: n + 1] != right[: n + 1]
        )
        ours, theirs = left[at : at + 20], right[at : at + 20]
        yield f"{place}[{at}:]: {ours!r} != {theirs!r}, of lengths {len(left)} and {len(right)}"
    elif isinstance(left, Mapping) and isinstance(right, Mapping):
        for key in {**left, **right}:
            if key in left and key in right:
                yield from differences(left[key], right[key], f"{place}[{key!r}]")
            else:
                yield f"{place}[{key!r}]: only on the {'left' if key in left else 'right'}"
    elif isinstance(left, list | tuple) and isinstance(right, list | tuple):
        if len(left) != len(right) or isinstance(left, list) != isinstance(right, list):
            kinds = (f"{type(each).__name__} of {len(each)}" for each in (left, right))
            yield f"{place}: {', '.join(kinds)}"
        for index, pair in enumerate(zip(left, right, strict=False)):
            yield from differences(*pair, f"{place}[{index}]")
    else:
        yield f"{place}: {reprlib.repr(left)} != {reprlib.repr(right)}"


def _size(value):
    if isinstance(value, Mapping):
        return _size(list(value.items()))
    if isinstance(value, list | tuple | Set):
        return 1 + sum(map(_size, islice(value, _LARGE)))
    return len(value) if hasattr(value, "__len__") and not isinstance(value, type) else 1
