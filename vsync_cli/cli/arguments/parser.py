"""Reads a command line in order, as rsync does.

A later option overrides an earlier one, and filter rules keep their places, whichever options gave
them. Names are never abbreviated.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from vsync_cli.cli.arguments.option_table import TRANSFER_OPTIONS, Option
from vsync_cli.errors import UsageError

Settings = dict[str, Any]  # by option key, for the options that were given

_NOTHING_TO_UNDO = "--no-N", "--no-crtimes", "--no-iconv", "--no-contimeout"  # of refused options


def read_arguments(
    words: Sequence[str], options: Sequence[Option] = TRANSFER_OPTIONS
) -> tuple[Settings, list[str]]:
    """Return the settings and the operands.

    The setting `rules` lists the key and the value of each option that gives filter rules.
    """
    known = {name: option for option in options for name in option.names}
    settings: Settings = {}
    operands: list[str] = []
    rest = iter(words)
    for word in rest:
        if word == "--":
            operands += rest
        elif word.startswith("--"):
            _read_long(word, rest, known, settings)
        elif word.startswith("-") and word != "-":
            _read_short(word, rest, known, settings)
        else:
            operands.append(word)
    return settings, operands


def group_words(words: Sequence[str]) -> Iterator[tuple[Option | None, list[str]]]:
    """Yield each word's option, if it is a long one, and the word with any value after it.

    Unlike `read_arguments`, this refuses nothing.
    """
    known = {name: option for option in TRANSFER_OPTIONS for name in option.names}
    rest = iter(words)
    for word in rest:
        option, takes_next = None, False
        if word == "--":
            yield None, [word, *rest]
            return
        if word.startswith("--"):
            option = _long_option(word.partition("=")[0], known)
            takes_next = bool(word in known and known[word].read)
        elif word.startswith("-"):
            takes = [bool((each := known.get(f"-{letter}")) and each.read) for letter in word[1:]]
            takes_next = takes[-1:] == [True] and not any(takes[:-1])
        yield option, [word, *islice(rest, takes_next)]


def _long_option(name: str, known: dict[str, Option]) -> Option | None:
    """Return the option that has this name, or whose --no- form it is."""
    positive = name.removeprefix("--no-")
    return known.get(name) or known.get(f"--{positive}") or known.get(f"-{positive}")


def _read_long(word: str, rest: Iterator[str], known: dict[str, Option], into: Settings) -> None:
    name, equals, text = word.partition("=")
    option = _long_option(name, known)
    if option is None and name in _NOTHING_TO_UNDO:
        return
    if option is None or (name not in known and not option.has_no_form):
        raise _unknown(name, known)
    if option.read and name in known:
        _store(option, _value(option, name, text if equals else next(rest, None)), into)
    elif equals:
        raise UsageError(f"{name} takes no value, but was given {text!r}.")
    else:
        _store(option, None if option.read else name in known, into)


def _read_short(word: str, rest: Iterator[str], known: dict[str, Option], into: Settings) -> None:
    for end, letter in enumerate(word[1:], 2):
        name = f"-{letter}"
        option = known.get(name)
        if option is None and word[end - 2] in "pP" and (port := word[end - 1 :]).isdecimal():
            raise UsageError(
                f"-{word[end - 2]} takes no value. For a port, give -e 'ssh -p {port}'."
            )
        if option is None:
            raise _unknown(name, known)
        if option.read:
            text = word[end:].removeprefix("=") if word[end:] else next(rest, None)
            _store(option, _value(option, name, text), into)
            return
        _store(option, True, into)


def _value(option: Option, name: str, text: str | None) -> object:
    if text is None or option.read is None:
        raise UsageError(f"{name} needs a value: {option.takes}.")
    try:
        return option.read(text)
    except ValueError as expected:
        raise UsageError(f"{name} needs {expected}, but was given {text!r}.") from None


def _store(option: Option, value: object, into: Settings) -> None:
    if value and option.implies:
        into.update(dict.fromkeys(option.implies(value), True))
    if option.repeats == "rule":
        into.setdefault("rules", []).append((option.key, value))
    elif option.repeats == "add":
        into[option.key] = (*into.get(option.key, ()), value)
    elif option.repeats == "tally":
        into[option.key] = into.get(option.key, 0) + 1 if value else 0
    elif option.repeats == "count":
        into[option.key] = into.get(option.key, 1) + 1 if value else 0
    else:
        into.update(dict.fromkeys(option.sets or [option.key], value))
        if option.key in ("ipv4", "ipv6") and value:
            into.pop("ipv6" if option.key == "ipv4" else "ipv4", None)
        if option.key == "archive" and value and into.get("recursive") is False:
            del into["recursive"]  # -a overrides an earlier --no-r, yet is weaker than -r


def _unknown(name: str, known: dict[str, Option]) -> UsageError:
    from difflib import get_close_matches

    from vsync_cli.cli.arguments.refused import refusal

    if reason := refusal(name):
        return UsageError(reason)
    guesses = get_close_matches(name, known, 1, cutoff=0.75)
    advice = f"Did you mean {guesses[0]}?" if guesses else "See `vsync --help`."
    return UsageError(f"there is no option {name}. {advice}")
