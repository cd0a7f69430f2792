import signal
import subprocess
import sys

import pytest

# The command, with a job in place of its work that then blocks for good.
COMMAND = """
import signal, sys, threading, time
from vsync_cli.__main__ import main
from vsync_cli.cli import main as verbs, stop_signals, stop_time
from vsync_cli.link.duplex import Dropped

number, stop_signals._PAUSE = int(sys.argv[1]), 0.01
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)

def interrupting_no_call():
    threading.Timer(0.05, signal.raise_signal, [number]).start()

def in_a_finalizer():
    class Litter:
        def __del__(self):
            signal.raise_signal(number)
    Litter()

def lost_as_the_link_drops():
    stop_signals._PAUSE = 600
    in_a_finalizer()
    raise Dropped

def at_once():
    signal.raise_signal(number)

def job(*_):
    try:
        with stop_time.stopping_at(time.time() + 600):
            globals()[sys.argv[2]]()
            time.sleep(600)
    finally:
        if number == signal.SIGXCPU and sys.exc_info()[0] is not Dropped:
            signal.raise_signal(number)
        time.sleep(0.1)
        print("tidied up")

verbs._dispatch = job
sys.exit(main())
"""
ENDINGS = {
    signal.SIGINT: (20, "stopped by a signal"),
    signal.SIGTERM: (20, "stopped by a signal"),
    signal.SIGHUP: (20, "stopped by a signal"),
    signal.SIGXCPU: (20, "out of processor time"),
    signal.SIGALRM: (30, "stopping at requested limit"),
}


@pytest.mark.parametrize(
    "moment", ["at_once", "interrupting_no_call", "in_a_finalizer", "lost_as_the_link_drops"]
)
@pytest.mark.parametrize("number", ENDINGS)
def test_a_signal_stops_a_run_once_whenever_it_comes(number, moment):
    command = [sys.executable, "-c", COMMAND, str(int(number)), moment]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=60)
    code, words = ENDINGS[number]
    assert (ran.returncode, ran.stdout) == (code, "tidied up\n")
    assert [words in line for line in ran.stderr.splitlines()] == [True]
