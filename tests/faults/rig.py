"""One run of the real command between two forked ends, over a link that a fault can strike.

Forking from a process that has loaded everything makes a run cost a tenth of a fresh start.
"""

import importlib
import os
import pkgutil
import select
import signal
import subprocess
import sys
import time
import traceback
from contextlib import suppress
from itertools import count
from random import Random
from typing import NamedTuple

import vsync_cli
from vsync_cli.__main__ import main
from vsync_cli.link import ssh
from vsync_cli.link.duplex import Link

PATIENCE = 60  # seconds after which a run counts as hung
NEAR, FAR = 0, 1

for module in pkgutil.walk_packages(vsync_cli.__path__, "vsync_cli."):
    if module.name.rpartition(".")[2] not in ("app", "bar", "help", "setup", "setup_far"):
        importlib.import_module(module.name)


class Fault(NamedTuple):
    """At byte `at` of what `end` sends: cut both ways, close that way, flip, stall, or kill.

    A `crash` is a kill just before that end's call number `at` to the file system.
    """

    kind: str
    end: int
    at: int
    detail: int = 0  # the bits to flip, or the signal


class Outcome(NamedTuple):
    status: int | None  # of the near end, or None if either end hung
    output: str
    struck: bool
    sent: list[int]  # bytes, by end
    calls: list[int]  # to the file system, by end


def run(words, scratch, seed, fault=None):
    """`vsync WORDS`, in which any host is this rig's far end."""
    outputs, inputs = [os.pipe(), os.pipe()], [os.pipe(), os.pipe()]  # by end
    status_in, status_out = os.pipe()

    def near_end():
        def start(command, capture):
            """Stands in for ssh: the streams, and a process that ends with the far status."""
            carrier = ["sh", "-c", "read status; exit $status"]
            link = Link(inputs[NEAR][0], outputs[NEAR][1], after_banner=True)
            return subprocess.Popen(carrier, stdin=status_in), link

        _close_all_but(inputs[NEAR][0], outputs[NEAR][1], status_in)
        ssh._start, os.urandom = start, Random(seed).randbytes
        return words

    def far_end():
        os.dup2(inputs[FAR][0], 0)
        os.dup2(outputs[FAR][1], 1)
        _close_all_but()
        return ["serve"]

    (scratch / "output").write_bytes(b"")
    pids = [_fork(end, scratch, fault, prepare) for end, prepare in enumerate([near_end, far_end])]
    for fd in status_in, *(pipe[1] for pipe in outputs), *(pipe[0] for pipe in inputs):
        os.close(fd)
    relay = _Relay([pipe[0] for pipe in outputs], [inputs[FAR][1], inputs[NEAR][1]], pids, fault)
    statuses = relay.carry(status_out)
    output = (scratch / "output").read_text(errors="replace")
    calls = [(scratch / f"calls{end}").stat().st_size for end in (NEAR, FAR)]
    struck = relay.struck or bool(fault and fault.kind == "crash" and calls[fault.end] > fault.at)
    return Outcome(None if None in statuses else statuses[NEAR], output, struck, relay.sent, calls)


def _fork(end, scratch, fault, prepare):
    (scratch / f"calls{end}").write_bytes(b"")
    if pid := os.fork():
        return pid
    status = 99
    try:
        log = os.open(scratch / "output", os.O_WRONLY | os.O_APPEND)
        os.dup2(log, 1)
        os.dup2(log, 2)
        sys.stdout = sys.stderr = os.fdopen(2, "w")
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.argv = ["vsync", *map(str, prepare())]
        _count_calls(os.open(scratch / f"calls{end}", os.O_WRONLY), end, fault)
        status = main()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def _count_calls(tally, end, fault):
    numbers = count()

    def hook(event, _):
        if event == "open" or (event.startswith("os.") and event != "os.kill"):
            os.write(tally, b".")
            if fault and fault[:3] == ("crash", end, next(numbers)):
                os.kill(os.getpid(), fault.detail)

    sys.addaudithook(hook)


def _close_all_but(*kept):
    for fd in set(range(3, 64)) - set(kept):
        with suppress(OSError):
            os.close(fd)


class _Relay:
    """`sources[end]` gives what that end sends, and `sinks[end]` takes it to the other."""

    def __init__(self, sources, sinks, pids, fault):
        self.sent, self.struck = [0, 0], False
        self._sources, self._sinks, self._pids, self._fault = sources, sinks, pids, fault
        self._held, self._stalled = [b"", b""], False
        self._statuses = [None, None]
        for sink in sinks:
            os.set_blocking(sink, False)

    def carry(self, status_out):
        deadline = time.monotonic() + PATIENCE
        while None in self._statuses and time.monotonic() < deadline:
            self._move()
            if self._reap(FAR):
                lost = self._statuses[FAR] < 0 or (self.struck and self._fault.kind == "cut")
                with suppress(BrokenPipeError):
                    os.write(status_out, b"%d\n" % (255 if lost else self._statuses[FAR]))
            if self._reap(NEAR):
                self._stalled = False
        for end in NEAR, FAR:
            self._shut(self._sources, end)
            self._shut(self._sinks, end)
            if self._statuses[end] is None:
                os.kill(self._pids[end], signal.SIGKILL)
                os.waitpid(self._pids[end], 0)
        os.close(status_out)
        return self._statuses

    def _reap(self, end):
        if self._statuses[end] is not None:
            return False
        pid, status = os.waitpid(self._pids[end], os.WNOHANG)
        self._statuses[end] = os.waitstatus_to_exitcode(status) if pid else None
        return bool(pid)

    def _move(self):
        ends = [] if self._stalled else [NEAR, FAR]
        sources = [self._sources[end] for end in ends if self._sources[end] and not self._held[end]]
        sinks = [self._sinks[end] for end in ends if self._held[end]]
        readable, writable, _ = select.select(sources, sinks, [], 0.005)
        for end in ends:
            if self._sinks[end] in writable:
                self._deliver(end)
            elif self._sources[end] in readable:
                self._accept(end)
            if not self._sources[end] and not self._held[end]:
                self._shut(self._sinks, end)

    def _deliver(self, end):
        try:
            self._held[end] = self._held[end][os.write(self._sinks[end], self._held[end]) :]
        except BrokenPipeError:
            self._held[end] = b""
            self._shut(self._sources, end)

    def _accept(self, end):
        data = self._held[end] = bytearray(os.read(self._sources[end], 1 << 16))
        if not data:
            self._shut(self._sources, end)
        fault, before = self._fault, self.sent[end]
        self.sent[end] += len(data)
        if fault and fault.end == end and before <= fault.at < self.sent[end]:
            self._strike(fault, data, fault.at - before)

    def _strike(self, fault, data, at):
        self.struck = fault.kind != "crash"
        if fault.kind == "flip":
            data[at] ^= fault.detail
        elif fault.kind == "kill" and self._statuses[fault.end] is None:
            os.kill(self._pids[fault.end], fault.detail)
        elif fault.kind == "stall":
            self._stalled = True
        elif fault.kind in ("cut", "close"):
            del data[at:]
            for end in (NEAR, FAR) if fault.kind == "cut" else [fault.end]:
                self._shut(self._sources, end)

    @staticmethod
    def _shut(fds, end):
        if fds[end]:
            os.close(fds[end])
        fds[end] = None
