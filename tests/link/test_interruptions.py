"""A signal's exception may come at any call or return, even within `threading`."""

import os
import sys
import threading
from itertools import count

from vsync_cli.cli.output.screen import explaining
from vsync_cli.limits import start_thread
from vsync_cli.link.outbox import Outbox


def is_interrupted(work, moment):
    """Whether `work` came to that moment. Any other exception than the signal's is raised."""
    moments = count()

    def strike(frame, event, _):
        is_open = event in ("call", "c_return") and frame.f_code.co_filename == threading.__file__
        if is_open and next(moments) == moment:
            raise KeyboardInterrupt

    try:
        sys.setprofile(strike)
        work()
    except KeyboardInterrupt:
        return True
    finally:
        sys.setprofile(None)
    return False


def test_an_outbox_that_is_interrupted_anywhere_says_so_and_can_be_closed():
    def is_interrupted_at(moment):
        reading, writing = os.pipe()
        outbox = Outbox(writing, list)
        try:
            return is_interrupted(
                lambda: (outbox.put([b"message"]), outbox.wait(-1, 0.002)), moment
            )
        finally:
            outbox.close()
            os.close(reading)

    assert sum(map(is_interrupted_at, range(60))) > 5


def test_a_thread_whose_start_is_interrupted_is_not_blamed_on_a_limit():
    threads = []  # kept, or their finalizers would be struck
    struck = [is_interrupted(lambda: threads.append(start_thread("", int)), n) for n in range(40)]
    assert sum(struck) > 5


def test_a_signal_that_python_turns_into_another_error_is_no_bug():
    with explaining(lambda _: None) as outcome:
        try:
            raise KeyboardInterrupt
        finally:
            threading.RLock().release()
    assert outcome.exit_code == 20
