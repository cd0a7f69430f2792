"""Hooks: functions that an end of a test's run calls before it starts, to patch its own process.

A hook that never fires proves nothing, so it fails its test. Each patch is *armed* in memory that
forked ends share, and the test passes only if every one of them has fired by its end.

A patch of `os` cannot reach the calls that are made from C. So such a hook has its end work step by
step, as it does after any surprise. The sweeps strike the calls from C, through `quick_faults.h`.
"""

import errno
import itertools
import mmap
import os
import pkgutil
import sys
import threading
import zlib
from enum import Enum

import pytest

from vsync_cli.receiving.commit import temp_files
from vsync_cli.receiving.fetch import fetcher
from vsync_cli.tree import _quick
from vsync_cli.tree import temp_files as temp_writing
from vsync_cli.tree.write import batches

_SLOTS, _SLOT_SIZE = 4096, 256
_ARMED, _FIRED = b"A", b"F"
_ledger = None  # of the test that is running


class Point(Enum):
    """The moments of a run at which tests strike, each with the function that begins there."""

    ENTRY_LISTED = "tree.scan.listing_builder:ListingBuilder.add"
    CONTENTS_ASKED_FOR = "sending.sealer:Sealer.__init__"
    SOURCE_SEALED = "sending.source_digests:SourceDigests.take"
    SOURCE_HASHED = "sending.source_digests:digest_data"
    REMOVAL_ASKED_FOR = "sending.source_removal:SourceRemover.answer"
    SOURCE_CHECKED = "sending.source_removal:SourceRemover.remove"
    FIRST_CHANGE = "receiving.commit.committer:Committer.prepare"
    LOCAL_COPIES = "receiving.commit.committer:Committer.apply"
    BATCH_BEGUN = "receiving.fetch.fetcher:Fetcher.fetch"
    TEMP_OPENED = "receiving.commit.temp_files:TempFile.open"
    TEMP_WRITTEN = "receiving.commit.temp_files:TempFile.write"
    TEMP_FINISHED = "receiving.commit.temp_files:TempFile.finish"
    CONTENTS_ACCEPTED = "receiving.commit.local_changes:LocalChanges.accept"
    IN_PLACE_ACCEPTED = "receiving.commit.in_place_batch:InPlace.accept"
    IN_PLACE_FINISHED = "tree.write.overwriting:FileOverwriter.finish"
    PROOFS_SENT = "receiving.removals:write_removal"
    MARKER_REMOVED = "receiving.commit.arrival_proofs:ArrivalProofs.unmark"
    FOLDERS_FINISHED = "receiving.commit.folders:Folders.finish"
    RUN_OVER = "tree.write.disk:Disk.__exit__"

    @property
    def place(self):
        """The owner of the function, and the function's name."""
        module, _, dotted = self.value.partition(":")
        owner, _, name = dotted.rpartition(".")
        return pkgutil.resolve_name(f"vsync_cli.{module}:{owner}"), name


def at(point, act, call=1):
    """Return a hook that calls `act` at `point`, on call number `call` or on "each"."""
    hook = before(*point.place, act, call)
    if point.name.startswith("TEMP_") or point is Point.CONTENTS_ACCEPTED:
        return together(hook, holding_nothing)
    is_passed_by = point in (Point.ENTRY_LISTED, Point.SOURCE_HASHED)
    return together(hook, step_by_step) if is_passed_by else hook


def step_by_step():
    """A hook under which the quick calls always give up."""
    _quick.list_folders = _quick.do_jobs = lambda *_: None
    _quick.read_files = lambda _, files, __: [None] * len(files)


def holding_nothing():
    """A hook under which a small file is written as it arrives, as a large one is."""
    temp_files._LARGEST_HELD = temp_files._LARGEST_HELD_PART = -1


def all_in_threads():
    """A hook under which even the least file or batch is hashed, flushed or written by a thread."""
    temp_files._WORTH_A_THREAD = batches._WORTH_A_WORKER = fetcher._BATCH_FILES = 1
    temp_writing._FLUSH_STEP, batches._BUSY = 4096, 0


def before(owner, name, act, call=1):
    """Return a hook that calls `act` just before the given call of a function, or "each".

    An end reads on several threads, and only one of them acts at a time.
    """
    fire = _arm(owner, name)

    def hook():
        original, calls, turn = getattr(owner, name), itertools.count(1), threading.RLock()

        def patched(*arguments, **keywords):
            if call in (next(calls), "each"):
                fire()
                with turn:
                    act()
            return original(*arguments, **keywords)

        _patch(owner, name, patched)

    return hook


def around(owner, name, act, when=lambda *_: True):
    """Return a hook that has `act(original, ...)` take the calls that `when` accepts."""
    fire = _arm(owner, name)

    def hook():
        original = getattr(owner, name)

        def patched(*arguments, **keywords):
            if not when(*arguments):
                return original(*arguments, **keywords)
            fire()
            return act(original, *arguments, **keywords)

        _patch(owner, name, patched)

    return hook


def instead(owner, name, act, when=lambda *_: True):
    """Return a hook that has `act` take a function's place."""
    return around(owner, name, lambda _, *given, **named: act(*given, **named), when)


def failing(name, code=errno.EIO, when=lambda *_: True):
    """Return a hook under which a function of `os` fails."""

    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return instead(os, name, fail, when)


def setting(owner, name, value):
    """Return a hook that changes a constant. The test must show that the value took effect."""
    assert hasattr(owner, name), f"{owner.__name__} has no {name}"
    return lambda: _patch(owner, name, value)


def together(*hooks):
    return lambda: [hook() for hook in hooks]


def must_fire(function):
    """Wrap a stand-in that a test puts in place by itself, as with monkeypatch."""
    fire = _arm(None, "a stand-in")
    return lambda *arguments, **keywords: (fire(), function(*arguments, **keywords))[1]


def _patch(owner, name, patched):
    setattr(owner, name, patched)
    if owner is os:
        step_by_step()


def _arm(owner, name):
    """Note that a patch is due to fire. Return the function that says that it has."""
    assert owner is None or hasattr(owner, name), f"{owner.__name__} has no {name}"
    assert name.endswith("__") or not name.startswith("_"), f"{name} is private: give it a Point"
    assert _ledger is not None, "make hooks within a test, so that it can be held to them"
    ledger, frame = _ledger, sys._getframe()
    while frame.f_code.co_filename == __file__:
        frame = frame.f_back
    label = f"{name}, from {os.path.basename(frame.f_code.co_filename)}:{frame.f_lineno}".encode()
    slot = zlib.crc32(label) % _SLOTS
    while ledger[slot * _SLOT_SIZE]:
        slot = (slot + 1) % _SLOTS
    start = slot * _SLOT_SIZE
    ledger[start : start + _SLOT_SIZE] = (_ARMED + label).ljust(_SLOT_SIZE)[:_SLOT_SIZE]
    return lambda: ledger.__setitem__(slice(start, start + 1), _FIRED)


@pytest.fixture(autouse=True)
def hook_ledger():
    global _ledger
    _ledger = mmap.mmap(-1, _SLOTS * _SLOT_SIZE)
    yield
    _ledger = None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    result = yield
    if silent := silent_hooks():
        pytest.fail(f"a hook never fired: {'; '.join(silent)}", pytrace=False)
    return result


def silent_hooks():
    states = _ledger[::_SLOT_SIZE]
    starts = (slot * _SLOT_SIZE for slot in range(_SLOTS) if states[slot] == _ARMED[0])
    found = starts if _ARMED in states else ()
    return [_ledger[start + 1 : start + _SLOT_SIZE].decode().strip() for start in found]
