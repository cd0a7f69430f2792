"""Becomes the real rsync, for a job that vsync was given under that name and cannot do.

The real rsync gets the same words, and whatever was already read from a pipe. An rsync on PATH may
be vsync again, or a script that leads back here, so each handover leaves a mark in the environment.
"""

import os
import re
import signal
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress

from vsync_cli.cli.arguments.parser import group_words
from vsync_cli.cli.rsync.own_options import needless_to_rsync
from vsync_cli.tree.filters.list_files import DRAINED, Drained, read_past

_MARKS = "VSYNC_HANDED_OVER"
_MOST_RETURNS = 3  # handovers with other words: rsync may itself start a local `rsync --server`
_CHUNK = 1 << 20


def hand_over(program: str, words: Sequence[str]) -> None:
    """Become the real rsync, or return if there is none. `program` is our own path."""
    marks = os.environ.get(_MARKS, "").split()
    for path in _candidates(program):
        which, job = _hash([os.path.realpath(path)]), _hash(words)
        returns = [mark for mark in marks if mark.startswith(which)]
        if which + job in returns or len(returns) >= _MOST_RETURNS:
            continue
        for number in signal.SIGPIPE, signal.SIGXFSZ:  # rsync would inherit Python's SIG_IGN
            signal.signal(number, signal.SIG_DFL)
        environment = os.environ | {_MARKS: " ".join([*marks, which + job])}
        with suppress(OSError):
            os.execve(path, [path, *_refilled(_for_rsync(words))], environment)


def _candidates(program: str) -> Iterator[str]:
    """Yield each other rsync on PATH: first those after us, and then those before."""
    paths = [os.path.join(folder or ".", "rsync") for folder in os.get_exec_path()]
    paths = [path for path in paths if os.path.isfile(path) and os.access(path, os.X_OK)]
    ours = [path for path in paths if _is_vsync(path, program)]
    start = paths.index(ours[0]) if ours else 0
    return (path for path in paths[start:] + paths[:start] if path not in ours)


def _is_vsync(path: str, program: str) -> bool:
    real = os.path.realpath(path)
    return real == os.path.realpath(program) or os.path.basename(real) == "vsync"


def _hash(words: Sequence[str]) -> str:
    return format(zlib.crc32(b"\0".join(map(os.fsencode, words))), "08x")


def _for_rsync(words: Sequence[str]) -> list[str]:
    needless = needless_to_rsync()
    groups = (group for option, group in group_words(words) if option not in needless)
    return [word for group in groups for word in group]


def _refilled(words: list[str]) -> list[str]:
    """Put back each list that can be read only once, and return words that lead to it."""
    for path, drained in DRAINED.items():
        name, source = os.fsdecode(path), _pipe_of(drained)
        if match := re.fullmatch(r"-|/dev/stdin|(?:/dev|/proc/self)/fd/(\d+)", name):
            os.dup2(source, int(match[1] or 0))
        else:  # a named pipe
            os.set_inheritable(source, True)
            ending = rf"(?:^|(?<=[= _])){re.escape(name)}$"
            words = [re.sub(ending, f"/dev/fd/{source}", word) for word in words]
    return words


def _pipe_of(drained: Drained) -> int:
    """Return a pipe that gives the whole list. A grandchild fills it, so rsync need not wait."""
    source, sink = os.pipe()
    if child := os.fork():
        os.waitpid(child, 0)
        os.close(sink)
        return source
    try:
        if not os.fork():
            for descriptor in source, sys.stdout.fileno(), sys.stderr.fileno():
                os.close(descriptor)
            with open(sink, "wb") as pipe:
                pipe.write(drained.data)
                while drained.rest is not None and (more := read_past(_CHUNK, drained.rest)):
                    pipe.write(more)
    finally:
        os._exit(0)
