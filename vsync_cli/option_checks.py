"""Checks the Options that a program gives to the API, and puts each value in its usual form.

The command line needs none of this: its own readers give only such values.
"""

import os
from collections.abc import Callable, Iterable
from typing import Any, get_args

from vsync_cli.engine.interface import Algorithm, AlphabetName
from vsync_cli.errors import UsageError
from vsync_cli.options import MOST_TIMEOUT, Deletion, Options

_Reader = Callable[[Any], object]  # raises ValueError with what it expected


def checked(options: Options) -> Options:
    """Return the options with each path as bytes, and each list as a tuple, or raise UsageError."""
    if not isinstance(options, Options):
        raise UsageError(f"options must be an Options, not {type(options).__name__}.")
    defaults, read = vars(Options()), {}
    for name, value in vars(options).items():
        try:
            is_unset = value is None and not defaults[name]
            read[name] = defaults[name] if is_unset else _READERS.get(name, _flag)(value)
        except ValueError as error:
            raise UsageError(f"the option {name} must be {error}, not {value!r}.") from None
    return options.replace(**read)


def _flag(value: object) -> bool:
    if not (value is None or isinstance(value, int)):
        raise ValueError("True or False")
    return bool(value)


def _number(least: int = 0, most: int | None = None) -> _Reader:
    def read(value: object) -> int:
        number = int(value) if isinstance(value, float) and value.is_integer() else value
        if not isinstance(number, int) or number < least or (most and number > most):
            raise ValueError(f"a whole number from {least}" + (f" to {most:,}" if most else " up"))
        return int(number)

    return read


def _word(*choices: str) -> _Reader:
    def read(value: object) -> str:
        if not isinstance(value, str) or value not in choices:
            raise ValueError("one of " + ", ".join(map(repr, choices)))
        return value

    return read


def _path(value: object) -> bytes:
    if not isinstance(value, str | bytes | os.PathLike) or b"\0" in (path := os.fsencode(value)):
        raise ValueError("str, bytes or a path, with no NUL")
    return path


def _text(value: object) -> str:
    return os.fsdecode(_path(value))


def _several(read: _Reader) -> _Reader:
    """Return a reader of a sequence. One string or path stands for a sequence of one."""

    def read_each(value: object) -> tuple[object, ...]:
        if isinstance(value, str | bytes) or not isinstance(value, Iterable):
            return (read(value),)
        return tuple(map(read, value))

    return read_each


def _rounds(value: object) -> object:
    if value not in ("auto", "max") and not (isinstance(value, int) and value >= 1):
        raise ValueError("'auto', 'max' or a whole number from 1 up")
    return value


_READERS: dict[str, _Reader] = {
    **dict.fromkeys(["max_size", "min_size", "max_delete", "bwlimit", "remember_size"], _number()),
    **dict.fromkeys(["backup_dir", "suffix", "partial_dir", "temp_dir"], _path),
    **dict.fromkeys(["link_dest", "copy_dest", "compare_dest"], _several(_path)),
    **dict.fromkeys(["filters", "files_from"], _several(_path)),
    **dict.fromkeys(["chown", "usermap", "groupmap"], _text),
    **dict.fromkeys(["chmod", "remote_option", "info"], _several(_text)),
    "timeout": _number(most=MOST_TIMEOUT),
    "modify_window": _number(least=-1),
    "xattrs": _number(most=2),
    "check_bits": _number(1, 64),
    "delete": lambda value: None if value is False else _word(*get_args(Deletion))(value),
    "alphabet": _word(*get_args(AlphabetName)),
    "algorithm": _word(*get_args(Algorithm)),
    "rounds": _rounds,
}
