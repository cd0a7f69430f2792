"""Names and numbers as text. No name, however it was made, can move a cursor or forge a line."""

import codecs
import re

OCTAL = "vsync-octal"  # an error handler, for what the locale cannot show

_SUSPECT = r"[^\t -~]|\\(?=#[0-7]{3})"  # all but tabs and plain ASCII, and false escapes
_CONTROLS = r"[\0-\10\12-\37\177]|\\(?=#[0-7]{3})"


def inert(raw: str | bytes) -> str:
    """Return text in which each unprintable byte is `\\#ooo`, as rsync writes it."""
    text = raw.decode(errors="surrogateescape") if isinstance(raw, bytes) else raw
    return re.sub(_SUSPECT, lambda match: _escaped(match[0]), text)


def eight_bit(raw: str | bytes) -> str:
    """Return text with only its control characters escaped, for -8."""
    text = raw.decode(errors="surrogateescape") if isinstance(raw, bytes) else raw
    return re.sub(_CONTROLS, lambda match: _octal(match[0]), text)


def _escaped(character: str) -> str:
    return character if character.isprintable() and character != "\\" else _octal(character)


def _octal(character: str) -> str:
    errors = "surrogateescape" if "\udc80" <= character <= "\udcff" else "surrogatepass"
    return "".join(f"\\#{byte:03o}" for byte in character.encode(errors=errors))


def _octal_for_unencodable(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return _octal(error.object[error.start]), error.start + 1


codecs.register_error(OCTAL, _octal_for_unencodable)


def number(count: int, units: int) -> str:
    """Write a number in one of rsync's styles: 1234567, 1,234,567, 1.23M or (1024s) 1.18M."""
    base = 1000 if units == 2 else 1024
    if units < 2 or count < base:
        return f"{count:,}" if units else str(count)
    power = max(power for power in range(1, 6) if count >= base**power)
    return f"{count / base**power:.2f}{' KMGTP'[power]}"


def amount(count: float, unit: str) -> str:
    """Write an amount to three figures, as in 812 B, 64.0 MB or 1.25 kbit."""
    prefixes = ["", "k", "M", "G", "T", "P"]
    while count >= 999.5 and len(prefixes) > 1:
        count, prefixes = count / 1000, prefixes[1:]
    decimals = (count < 99.95) + (count < 9.995) if prefixes[0] else 0
    return f"{count:.{decimals}f} {prefixes[0]}{unit}"


def clock(seconds: float) -> str:
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
