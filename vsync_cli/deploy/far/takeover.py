"""Makes a tested copy the one that the launcher starts, and deletes the copies that are done with.

Python loads modules as a run needs them, so a copy must outlast every sync that runs from it.
Nothing that a launcher has ever started is changed or deleted while a sync may still be using it.
"""

import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from vsync_cli.deploy.far.launcher import PYTHON_FOLDER, Copy, read_launcher, write_launcher
from vsync_cli.deploy.far.running import LOCK, libraries_in_use

MOST_KINDS = 8  # kinds of host that one launcher serves
GRACE = 7 * 86400  # seconds that a replaced copy may be kept, for a sync that cannot be seen
ABANDONED = 86400  # seconds after which another setup's work folder counts as abandoned
_REPLACED = "replaced"  # a file in a replaced library, which lists the folders that it needs
_TURN = "new-launcher"  # a folder that exists while a setup is changing the launcher
LONGEST_TURN = 30  # seconds


def take_over(home: Path, fresh: Copy, python_name: str | None, scratch: Path) -> None:
    """Move `fresh` into `home`, and with a `python_name` also the Python that was sent with it.

    What is deleted goes into `scratch`, for the caller to remove.
    """
    launcher = home / "bin/vsync"
    with _turn(home):
        before = read_launcher(launcher)
        copy, moves = _placed(fresh, home, python_name, before)
        copies = [copy, *(old for old in before if not _is_replaced(old, copy))][:MOST_KINDS]
        # All that a full disk can refuse comes before anything is moved.
        new_launcher = write_launcher(scratch / "launcher", copies)
        for old in before:
            if all(old.library != each.library for each in copies):
                with suppress(FileNotFoundError):
                    mark = home / Path(old.library).name / _REPLACED
                    mark.write_text(json.dumps(sorted(old.folders)))
        launcher.parent.mkdir(exist_ok=True)
        for source, place in moves.items():
            source.rename(place)
        new_launcher.replace(launcher)
        for folder in _unneeded(home, copies):
            with suppress(OSError):
                folder.rename(scratch / f"old-{folder.name}")


@contextmanager
def _turn(home: Path) -> Iterator[None]:
    """Keep other setups out, by mkdir. Unlike a lock, that works on every shared disk."""
    deadline = time.monotonic() + LONGEST_TURN
    while time.monotonic() < deadline:  # after that, the holder must have been killed
        with suppress(FileExistsError):
            (home / _TURN).mkdir()
            break
        time.sleep(0.05)
    try:
        yield
    finally:
        with suppress(OSError):
            (home / _TURN).rmdir()


def _placed(
    fresh: Copy, home: Path, python_name: str | None, installed: list[Copy]
) -> tuple[Copy, dict[Path, Path]]:
    """Return `fresh` as it is to be in `home`, and the renames that put it there.

    Its folders get names that no other has had, unless the very same copy is there already.
    """
    for copy in installed:
        if _is_same(copy, fresh, home):
            return fresh._replace(library=copy.library), {}
    token, python = os.urandom(4).hex(), Path(fresh.python)
    python.stat()  # raises if another setup has just deleted this Python
    moves = {Path(fresh.library): (library := home / f"lib-{token}")}
    if python_name:
        moves[python.parent.parent] = prefix = home / f"{python_name}-{token}"
        python = prefix / "bin/python3"
    return fresh._replace(library=str(library), python=str(python)), moves


def _is_same(installed: Copy, fresh: Copy, home: Path) -> bool:
    """Whether `installed` already is, file for file, what `fresh` would be."""
    library = Path(installed.library)
    return (
        (installed.kind, installed.python, library.parent) == (fresh.kind, fresh.python, home)
        and _contents(library) == _contents(Path(fresh.library))
        and installed.runs_here()
    )


def _contents(library: Path) -> dict[Path, bytes]:
    files = (path for path in library.rglob("*") if path.suffix != ".pyc" and path.is_file())
    return {path.relative_to(library): path.read_bytes() for path in files}


def _is_replaced(old: Copy, new: Copy) -> bool:
    """Whether `new` serves every host that `old` does."""
    is_same_python = os.path.realpath(old.python) == os.path.realpath(new.python)
    return (
        (is_same_python or (old.has_brought_python and new.has_brought_python))
        and Path(old.library).parent == Path(new.library).parent  # hosts may mount it elsewhere
        and (old.kind == new.kind if old.kind else old.runs_here())
    )


def _unneeded(home: Path, copies: list[Copy]) -> list[Path]:
    """Return the folders in `home` that no sync and no setup can be using."""
    in_use = libraries_in_use(home)
    needed = set[str]().union(*(copy.folders for copy in copies))
    marks = sorted(home.glob(f"lib-*/{_REPLACED}"), key=_age)
    if unmarked := in_use - needed - {mark.parent.name for mark in marks}:  # left by --remove
        needed |= unmarked | {python.name for python in home.glob(f"{PYTHON_FOLDER}*")}
    for mark in marks:
        # A sync that began just before the launcher changed has yet to take its lock.
        may_be_unseen = mark == marks[0] or not mark.with_name(LOCK).exists()
        if mark.parent.name in in_use or (may_be_unseen and _age(mark) < GRACE):
            needed.add(mark.parent.name)
            with suppress(OSError, ValueError):
                needed.update(json.loads(mark.read_text()))
    abandoned = [work for work in home.glob("new-*") if _age(work) > ABANDONED]
    return [folder for folder in home.glob("lib-*") if folder.name not in needed] + abandoned


def _age(path: Path) -> float:
    with suppress(OSError):
        return time.time() - path.lstat().st_mtime
    return 0
