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
from tests.faults import quick_faults
from tests.hooks import all_in_threads
from vsync_cli.__main__ import main
from vsync_cli.link import ssh
from vsync_cli.link.duplex import Link

PATIENCE = 60  # seconds after which a run counts as hung
NEAR, FAR = 0, 1
ERROR_KINDS = ["once", "alike", "onward"]
_FILE_CALLS = [
    *("open", "stat", "fstat", "lstat", "listdir", "readlink", "lseek", "pread", "listxattr"),
    *("pwrite", "ftruncate", "fsync", "fstatvfs", "dup", "rename", "link", "symlink", "mkdir"),
    *("mkfifo", "mknod", "unlink", "rmdir", "chmod", "chown", "utime"),
    *("preadv", "copy_file_range", "getxattr", "setxattr", "removexattr"),
]
_CHANGING = {"open", "pwrite", "chown", "chmod", "utime", "rename", "mkdir"}  # of the calls from C

for module in pkgutil.walk_packages(vsync_cli.__path__, "vsync_cli."):
    if module.name.rpartition(".")[2] not in ("typer_commands", "bar", "help", "host_setup"):
        importlib.import_module(module.name)


class Fault(NamedTuple):
    """A fault at byte `at` of what `end` sends: a cut, a one-way close, a flip, a stall or a kill.

    A `crash` is a kill just before that end's call number `at` to the file system. The
    ERROR_KINDS make that call fail: alone, with all later ones of its name, or with all later ones.
    """

    kind: str
    end: int
    at: int
    detail: int = 0  # the bits to flip, the signal, or the error number

    def kills(self, end):
        return self.kind in ("kill", "crash") and self.end == end


class Outcome(NamedTuple):
    status: int | None  # of the near end, or None if either end hung
    output: str
    struck: bool
    sent: list[int]  # bytes, by end
    calls: list[int]  # to the file system, by end
    failed: str  # the name of the first call that was made to fail


def run(words, scratch, seed, fault=None):
    """Run `vsync WORDS`, in which any host is this rig's far end."""
    quick_faults.build()
    spare_pid, spare = _spare_far_end(scratch) if "--retry" in words else (None, [])
    outputs, inputs = [os.pipe(), os.pipe()], [os.pipe(), os.pipe()]  # by end
    status_in, status_out = os.pipe()

    def near_end():
        def start(command, capture):
            """Stand in for ssh. Return a process that ends with the far status, and the link."""
            carrier = ["sh", "-c", "read status; exit $status"]
            if next(logins):
                return subprocess.Popen("cat", stdin=spare[2]), Link(*spare[:2])
            link = Link(inputs[NEAR][0], outputs[NEAR][1], after_banner=True)
            return subprocess.Popen(carrier, stdin=status_in), link

        logins = count()
        _close_all_but(inputs[NEAR][0], outputs[NEAR][1], status_in, *spare)
        ssh._start, os.urandom = start, Random(seed).randbytes
        _use_threads_if(seed % 2)
        return words

    def far_end():
        os.dup2(inputs[FAR][0], 0)
        os.dup2(outputs[FAR][1], 1)
        _close_all_but()
        _use_threads_if(seed % 2)
        return ["serve"]

    for name in "output", "failed":
        (scratch / name).write_bytes(b"")
    pids = [_fork(end, scratch, fault, prepare) for end, prepare in enumerate([near_end, far_end])]
    for fd in *spare, status_in, *(pipe[1] for pipe in outputs), *(pipe[0] for pipe in inputs):
        os.close(fd)
    relay = _Relay([pipe[0] for pipe in outputs], [inputs[FAR][1], inputs[NEAR][1]], pids, fault)
    statuses = relay.carry(status_out)
    if spare_pid:
        os.waitpid(spare_pid, 0)
    output = (scratch / "output").read_text(errors="replace")
    calls = [(scratch / f"calls{end}").stat().st_size for end in (NEAR, FAR)]
    failed, status = (scratch / "failed").read_text(), None if None in statuses else statuses[NEAR]
    has_crashed = fault and fault.kind == "crash" and calls[fault.end] > fault.at
    struck = bool(relay.struck or has_crashed or failed)
    return Outcome(status, output, struck, relay.sent, calls, failed)


def _use_threads_if(is_wanted):
    """Have the threads that only large files and batches get take part in a small run."""
    if is_wanted:
        all_in_threads()


def _spare_far_end(scratch):
    """Start the far end of a second try, over a sound link. Return its process and descriptors."""
    (near_in, far_out), (far_in, near_out), (ended, ending) = os.pipe(), os.pipe(), os.pipe()

    def far_end():
        os.dup2(far_in, 0)
        os.dup2(far_out, 1)
        _close_all_but(ending)
        return ["serve"]

    pid = _fork("spare", scratch, None, far_end)
    for fd in far_in, far_out, ending:
        os.close(fd)
    return pid, [near_in, near_out, ended]


def misconduct(outcome):
    if outcome.status is None:
        yield "it hung"
    if "Traceback" in outcome.output or "internal error" in outcome.output:
        yield "it crashed"


def sum_up(statuses, failures):
    """Print the runs by kind of fault and exit status, and return the status to exit with."""
    for kind in sorted({kind for kind, _ in statuses}):
        ends = {status: runs for (each, status), runs in sorted(statuses.items()) if each == kind}
        print(f"{kind:6}{sum(ends.values()):6} runs; by exit status: {ends}")
    print(f"{statuses.total()} faults struck; {failures} runs broke the promise")
    return bool(failures)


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
        tally = os.open(scratch / f"calls{end}", os.O_WRONLY)
        if fault and fault.kind in ERROR_KINDS:
            _fail_calls(tally, os.open(scratch / "failed", os.O_WRONLY), end, fault)
        else:
            _count_calls(tally, end, fault)
        status = main()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def _count_calls(tally, end, fault):
    numbers = count()

    def signal_due():
        os.write(tally, b".")
        return fault.detail if fault and fault[:3] == ("crash", end, next(numbers)) else 0

    def hook(event, _):
        is_call = event == "open" or (event.startswith("os.") and event != "os.kill")
        if is_call and (number := signal_due()):
            os.kill(os.getpid(), number)

    sys.addaudithook(hook)
    if not fault or fault.kind == "crash":
        quick_faults.judge_by(lambda name: -signal_due() if name in _CHANGING else 0)


def _fail_calls(tally, record, end, fault):
    """Make vsync's own calls on files fail, but not those that load it or carry the link."""
    numbers, failed = count(), []

    def error_due(name):
        os.write(tally, b".")
        if is_first := (end, next(numbers)) == (fault.end, fault.at):
            failed.append(name)
            os.write(record, name.encode())
        lasts = failed and (fault.kind, name) in (("onward", name), ("alike", failed[0]))
        return fault.detail if is_first or lasts else 0

    def failing(name, call):
        def patched(*arguments, **keywords):
            caller = sys._getframe(1).f_globals["__name__"].split(".")
            is_own = caller[0] == "vsync_cli" and caller[1] not in ("link", "cli")
            if is_own and (code := error_due(name)):
                raise OSError(code, os.strerror(code))
            return call(*arguments, **keywords)

        return patched

    for name in _FILE_CALLS:
        setattr(os, name, failing(name, getattr(os, name)))
    quick_faults.judge_by(error_due)


def _close_all_but(*kept):
    for fd in set(range(3, 64)) - set(kept):
        with suppress(OSError):
            os.close(fd)


class _Relay:
    """Carries the link: `sources[end]` gives what an end sends, and `sinks[end]` delivers it."""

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
        self.struck = fault.kind not in ("crash", *ERROR_KINDS)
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
