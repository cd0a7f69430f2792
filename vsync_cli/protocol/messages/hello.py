"""The handshake: what the near end asks for, and what each end can speak.

Only options that the far end must act on, and that are not at their defaults, travel. So an older
far end serves a newer near end until it meets an option that it does not know, and then refuses
by name.
"""

import os
from collections.abc import Callable
from enum import IntEnum
from typing import Any, get_args

from vsync_cli.engine.interface import Algorithm, AlphabetName
from vsync_cli.errors import IncompatibleError
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.options import (
    FOR_THE_NEAR_END,
    FOR_THE_RECEIVER,
    FOR_THE_SENDER,
    MOST_TIMEOUT,
    Deletion,
    Options,
)
from vsync_cli.protocol.abilities import QUESTIONS, Agreed, Feature
from vsync_cli.protocol.fields import Value, as_bytes, as_int, as_list, as_path, first, malformed
from vsync_cli.protocol.wire import Fields
from vsync_cli.tree.scan.source_arguments import SourceArgument

VERSION = 1
OLDEST_VERSION = 1  # that this release can still speak

_DEFAULTS = vars(Options())
_MOST_FLAGS = 100
_FLAG_HINTS = ("fuzzy", "insecure_links", "verify_only")


class Direction(IntEnum):
    PUSH = 0
    PULL = 1
    COPY = 2  # a pull from this machine, whose shell has expanded the paths already


class Retry(NamedTuple):
    """What ties the tries of one push together, so that each can take over from the last."""

    name: bytes  # random, and the same for all the tries
    has_begun: bool = False  # a far end has agreed to an earlier try
    items_heard: int = 0  # of all earlier tries together


class Terms(NamedTuple):
    """How the connection is to be used. A far end without Feature.RUNS ignores them."""

    stays: bool = False  # after its verdict, the far end waits for another HELLO
    keeps_alive: bool = False  # the time-out is for a dead link alone, and not for a hung end
    retry: Retry | None = None


class Request(NamedTuple):
    direction: Direction
    seed: int
    options: Options
    paths: list[bytes]  # the destination of a push, else the sources
    source_args: list[SourceArgument]  # of a push, so that both ends can scan at once
    receiver_name: bytes = b""  # in a pull with --remember: what the far end knows this one by
    terms: Terms = Terms()


def abilities(*, unpack: bool = True) -> Fields:
    """--no-unpack travels as an ability that is left out, which every release understands."""
    return [VERSION, OLDEST_VERSION, QUESTIONS, Feature.ALL - (0 if unpack else Feature.VIEWS)]


def agree(hello: Fields) -> Agreed:
    newest, oldest, questions = map(as_int, first(3, first(1, hello)[0]))
    if oldest > VERSION or newest < OLDEST_VERSION:
        raise IncompatibleError(
            f"one end speaks protocol {OLDEST_VERSION} to {VERSION}, and the other {oldest} to "
            f"{newest}.\nRun `vsync setup HOST` to put this version on the far end."
        )
    features = as_int([*as_list(hello[0]), 0][3]) & Feature.ALL
    return Agreed(min(questions, QUESTIONS), Feature(features))


def write_request(request: Request) -> Fields:
    source_args = list(map(_write_source_arg, request.source_args))
    options = _write_options(request.options, request.direction)
    remember: Fields = [b"remember", request.options.remember_size, request.receiver_name]
    return [
        abilities(unpack=request.options.unpack),
        request.direction,
        request.seed.to_bytes(8),
        options,
        request.paths,
        source_args,
        *_write_hints(request.options),
        *([remember] if request.receiver_name else []),
        *_write_terms(request.terms),
    ]


def read_request(hello: Fields) -> Request:
    _, direction, seed, options, paths, source_args = first(6, hello)
    if not as_list(paths):
        raise malformed("it names no path")
    request = Request(
        Direction(as_int(direction, most=max(Direction))),
        int.from_bytes(as_bytes(seed)[:8]),
        _read_options(options).replace(**_read_hints(hello[6:])),
        list(map(as_path, as_list(paths))),
        list(map(_read_source_arg, as_list(source_args))),
        terms=_read_terms(hello[6:]),
    )
    for hint in hello[6:]:
        match hint:
            case [b"remember", size, name, *_]:
                remembering = request.options.replace(remember=True, remember_size=as_int(size))
                request = request._replace(options=remembering, receiver_name=as_bytes(name))
    return request


def _write_hints(options: Options) -> Fields:
    """Hints travel apart from the options, so that an end which does not know one still serves."""
    info: Fields = [[b"info", *map(os.fsencode, options.info)]] if options.info else []
    return [*info, *([name.encode()] for name in _FLAG_HINTS if getattr(options, name))]


def _read_hints(hints: Fields) -> dict[str, Any]:
    found: dict[str, Any] = {name: [name.encode()] in hints for name in _FLAG_HINTS}
    match hints:
        case [[b"info", *flags], *_]:
            found["info"] = tuple(map(os.fsdecode, _paths(flags[:_MOST_FLAGS])))
    return found


def _write_terms(terms: Terms) -> Fields:
    if terms == Terms():
        return []
    return [[b"terms", terms.stays, terms.keeps_alive, *(terms.retry or ())]]


def _read_terms(hints: Fields) -> Terms:
    for hint in hints:
        match hint:
            case [b"terms", stays, keeps_alive, name, has_begun, heard, *_]:
                retry = Retry(as_bytes(name), _flag(has_begun), as_int(heard))
                return Terms(_flag(stays), _flag(keeps_alive), retry)
            case [b"terms", stays, keeps_alive, *_]:
                return Terms(_flag(stays), _flag(keeps_alive))
    return Terms()


def _write_source_arg(source_arg: SourceArgument) -> Value:
    return (
        [source_arg.path, source_arg.contents, source_arg.keeps_root]
        if source_arg.contents or source_arg.keeps_root
        else source_arg.path
    )


def _read_source_arg(record: Value) -> SourceArgument:
    path, contents, keeps_root = (record, 0, 0) if isinstance(record, bytes) else first(3, record)
    if (path := as_path(path)) and {b"", b".", b".."}.intersection(path.split(b"/")):
        raise malformed("a source's path is absolute or climbs")
    return SourceArgument(b"", path, bool(contents), bool(keeps_root))


def _write_options(options: Options, direction: Direction) -> Fields:
    """A name alone turns an option on; any other setting is a name and a value."""
    ours = FOR_THE_NEAR_END | (FOR_THE_SENDER if direction is Direction.PUSH else FOR_THE_RECEIVER)
    return [
        name.encode() if value is True else [name.encode(), _plain(value)]
        for name, value in vars(options).items()
        if value != _DEFAULTS[name] and name not in ours and name not in ("info", *_FLAG_HINTS)
    ]


def _plain(value: Any) -> Value:
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    plain: Value = os.fsencode(value) if isinstance(value, str) else value
    return plain


def _read_options(settings: Value) -> Options:
    chosen = {}
    for setting in as_list(settings):
        key, value = (setting, 1) if isinstance(setting, bytes) else first(2, setting)
        name = as_bytes(key).decode(errors="replace")
        if name not in _DEFAULTS:
            raise IncompatibleError(
                f"the far end's vsync is too old to know --{name[:40].replace('_', '-')}.\n"
                "Run `vsync setup HOST` to put this version there."
            )
        chosen[name] = _READERS.get(name, _flag)(value)
    return Options(**chosen)


def _flag(value: Value) -> bool:
    return bool(as_int(value, most=1))


def _word(*choices: str) -> Callable[[Value], str]:
    def read(value: Value) -> str:
        if (word := os.fsdecode(as_bytes(value))) not in choices:
            raise IncompatibleError(f"the far end's vsync does not know the setting {word[:40]}.")
        return word

    return read


def _paths(value: Value) -> tuple[bytes, ...]:
    return tuple(map(as_path, as_list(value)))


def _suffix(value: Value) -> bytes:
    if b"/" in (suffix := as_path(value)):
        raise malformed("a suffix holds a slash")
    return suffix


_READERS: dict[str, Callable[[Value], Any]] = {
    **dict.fromkeys(["max_size", "min_size", "max_delete", "bwlimit"], as_int),
    **dict.fromkeys(["link_dest", "filters", "files_from"], _paths),
    **dict.fromkeys(["copy_dest", "compare_dest"], _paths),
    **dict.fromkeys(["backup_dir", "partial_dir", "temp_dir"], as_path),
    "suffix": _suffix,
    "timeout": lambda value: as_int(value, most=MOST_TIMEOUT),
    "modify_window": lambda value: as_int(value, least=-1),
    "xattrs": lambda value: as_int(value, most=2),
    **dict.fromkeys(["chown", "usermap", "groupmap"], lambda value: os.fsdecode(as_path(value))),
    "check_bits": lambda value: as_int(value, 1, 64),
    "chmod": lambda value: tuple(map(os.fsdecode, _paths(value))),
    "delete": _word(*get_args(Deletion)),
    "alphabet": _word(*get_args(AlphabetName)),
    "algorithm": _word(*get_args(Algorithm)),
    "rounds": lambda value: as_int(value, 1) if isinstance(value, int) else _word("max")(value),
}
