import select
import signal
import subprocess
import sys
from types import SimpleNamespace

from tests.sshd import VSYNC
from tests.terminal import Terminal
from vsync_cli.cli import serve_command

# A far end that is deep in a long job, and does not look at the link.
BUSY = """
import sys, time
from vsync_cli.__main__ import main
from vsync_cli.cli import serve_command

serve_command._GRACE, serve_command.far_end.serve = 0, lambda *_: time.sleep(600)
sys.exit(main())
"""


def test_a_busy_far_end_does_not_outlive_its_connection():
    command = [sys.executable, "-c", BUSY, "serve"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as far_end:
        try:
            far_end.stdout.read(1)
            far_end.stdout.close()
            assert far_end.wait(60) == 20
        finally:
            far_end.kill()


def test_a_poll_that_returns_empty_is_no_hangup(monkeypatch):
    """On macOS, poll returns empty whenever a socket has data."""
    answers, left = [[], [], [(1, select.POLLHUP)]], []
    poll = SimpleNamespace(register=lambda *_: None, poll=lambda: answers.pop(0))
    monkeypatch.setattr(select, "poll", lambda: poll)
    monkeypatch.setattr(serve_command, "_GRACE", 0)
    monkeypatch.setattr(serve_command, "_PAUSE", 0)
    monkeypatch.setattr(signal, "pthread_kill", lambda *_: left.append(len(answers)))
    serve_command._stop_when_deserted(1)
    assert left == [0]


def test_serve_refuses_what_is_not_vsync():
    ran = subprocess.run([VSYNC, "serve"], input=b"SSH-2.0\n", capture_output=True, timeout=60)
    assert ran.returncode == 2


def test_serve_typed_at_a_terminal_explains_itself():
    with Terminal(VSYNC, "serve") as terminal:
        assert terminal.finish() == 1
    assert "not from a terminal" in terminal.seen
