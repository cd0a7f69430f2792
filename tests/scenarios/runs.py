"""Runs vsync's command line with both ends forked from this process, which saves their start-up.

Only ssh is left out. A hook runs in an end's own process before it starts, and may patch it.
"""

import importlib
import json
import os
import pkgutil
import signal
import sys
import tempfile
import traceback
from contextlib import contextmanager
from typing import NamedTuple

import pytest

import vsync_cli
from vsync_cli.cli.main import run
from vsync_cli.errors import LinkError
from vsync_cli.limits import descriptor_share
from vsync_cli.link import ssh
from vsync_cli.link.duplex import Link

WAYS = ["push", "pull", "copy"]
NOBODY = 65534, 65534
PATIENCE = 60  # seconds after which an end counts as hung

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can set this up")

for module in pkgutil.walk_packages(vsync_cli.__path__, "vsync_cli."):
    importlib.import_module(module.name)


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def report(self):
        """The report of a run with --json."""
        return json.loads(self.out)

    @property
    def changed(self):
        return [item["name"] for item in self.report["items"]]

    @property
    def cost(self):
        return self.report["bytes_sent"] + self.report["bytes_received"]


def placed(way, sources, destination):
    """Return the operands, with a host on the side that is far."""
    far_source, far_destination = "host:" * (way == "pull"), "host:" * (way == "push")
    return [*(far_source + source for source in sources), far_destination + destination]


def vsync(*words, **settings):
    return start(*words, **settings)()


def sync(way, *options, source="src/", destination="dst/", sender=None, receiver=None, **settings):
    """Run `vsync -a --json`, with hooks for the sender and the receiver."""
    near, far = (sender, receiver) if way == "push" else (receiver, sender)
    operands = placed(way, [source], destination)
    return vsync("-a", "--json", *options, *operands, near=near, far=far, **settings)


def start(*words, near=None, far=None, serve=(), user=None, program="vsync"):
    """Start a run. Return a function that waits for its outcome."""
    out, err = tempfile.TemporaryFile(), tempfile.TemporaryFile()  # noqa: SIM115

    def near_end():
        os.dup2(out.fileno(), 1)
        os.dup2(err.fileno(), 2)
        if user and os.geteuid() == 0:
            os.setgroups([])
            os.setgid(user[1])
            os.setuid(user[0])
        far_end = _start_far_end(far, serve)
        ssh.connect = ssh.spawn = lambda *_, **__: _linked(*far_end)
        return _run(words, near, program)

    def outcome():
        code = _wait(child)
        texts = []
        for stream in out, err:
            with stream:
                stream.seek(0)
                texts.append(os.fsdecode(stream.read()))
        assert "Traceback" not in texts[1] and code != 14, texts[1]
        return Outcome(code, *texts)

    child = _fork(near_end)
    return outcome


def _start_far_end(hook, arguments):
    (far_in, near_out), (near_in, far_out) = os.pipe(), os.pipe()

    def far_end():
        os.dup2(far_in, 0)
        os.dup2(far_out, 1)
        for descriptor in far_in, far_out, near_in, near_out:
            os.close(descriptor)
        return _run(["serve", *arguments], hook)

    child = _fork(far_end)
    os.close(far_in)
    os.close(far_out)
    return child, near_in, near_out


@contextmanager
def _linked(child, *descriptors):
    link = Link(*descriptors)
    try:
        yield link
    except BaseException:
        link.close()
        _wait(child)
        raise
    link.finish()
    code = _wait(child)
    link.close()
    if code:
        raise LinkError(f"the far end ended with {code}.")


def _run(words, hook, program="vsync"):
    sys.stdout, sys.stderr = (os.fdopen(fd, "w", closefd=False) for fd in (1, 2))
    descriptor_share.cache_clear()  # a hook may set a limit after an earlier test asked
    if hook:
        hook()
    return run(list(words), program)


def _fork(main):
    if child := os.fork():
        return child
    code = 99
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(PATIENCE)
        code = main()
    except BaseException:
        os.write(2, traceback.format_exc().encode())
    finally:
        os._exit(code)


def _wait(child):
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
