"""Readers for the values of options. Each raises ValueError with what it expected."""

import os
import re

_SIZE = r"(?i)(\d+\.?\d*|\.\d+)(?:([kmgtp])(b|ib)?|(b))?([-+]1)?"
_LARGEST = (1 << 63) - 1


def size(text: str, unit: int = 1) -> int:
    """Read a size. K and KiB are 1024, and KB is 1000. A bare number counts `unit`s."""
    match = re.fullmatch(_SIZE, text)
    if not match:
        raise ValueError("a size, such as 500K or 1.5GB")
    number, prefix, suffix, in_bytes, nudge = match.groups()
    if prefix:
        base = 1000 if suffix in ("b", "B") else 1024
        unit = base ** (1 + "kmgtp".index(prefix.lower()))
    whole, _, fraction = number.partition(".")
    count = int(whole + fraction) * (1 if in_bytes else unit) // int(10 ** len(fraction))
    return within(count + int(nudge or 0), 0, _LARGEST)


def rate(text: str) -> int | None:
    return size(text, unit=1024) or None


def seconds(text: str) -> int | None:
    return within(integer(text), 0, 1_000_000) or None


def count(text: str) -> int:
    """Read a count. A negative one becomes 0, which means to vsync what that means to rsync."""
    return within(max(0, integer(text)), 0, _LARGEST)


def rounds(text: str) -> int | str:
    if text in ("max", "auto"):
        return text
    if not re.fullmatch("[0-9]{1,3}", text) or not int(text):
        raise ValueError("a number from 1 to 999, max or auto")
    return int(text)


def alphabet(text: str) -> str:
    if text not in ("bytes", "bits"):
        raise ValueError("bytes or bits")
    return text


def algorithm(text: str) -> str:
    if text not in ("tuned", "paper"):
        raise ValueError("tuned or paper")
    return text


def path(text: str) -> bytes:
    return os.fsencode(filled(text))


def filled(text: str) -> str:
    if not text.strip():
        raise ValueError("a value")
    return text


def rsync_path(text: str) -> str:
    """Return the far command with a last word `rsync`, in any folder, replaced by `vsync`.

    Return "" if that is all there is, since it is the default.
    """
    program = re.sub(r"(?:(?<=[\s;&|])|^)(?:[^\s;&|]*/)?rsync\s*$", "vsync", filled(text))
    return "" if program == "vsync" else program


def is_all_to_stderr(text: str) -> bool:
    if not (text and any(mode.startswith(text) for mode in ("errors", "all", "client"))):
        raise ValueError("errors, all or client")
    return "all".startswith(text)


def integer(text: str) -> int:
    if not re.fullmatch(r"[-+]?[0-9]{1,30}", text):
        raise ValueError("a whole number")
    return int(text)


def within(number: int, lowest: int, highest: int) -> int:
    if not lowest <= number <= highest:
        raise ValueError(f"a number from {lowest} to {highest:,}")
    return number
