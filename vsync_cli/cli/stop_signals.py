"""Turns signals into exceptions, which unwind a run and so tidy up, and sees that none is lost.

Python can lose one in two ways. A signal that comes just before a blocking call is not handled
until that call returns. And an exception that a handler raises inside a finalizer is dropped. So a
thread sends the signal again, until its exception is on its way.
"""

import os
import signal
import sys
import threading
import time
from contextlib import suppress
from functools import partial

from vsync_cli.errors import SIGNALLED, LinkError, TimeIsUp, VsyncError
from vsync_cli.limits import start_thread

_PAUSE = 0.5  # seconds in which a signal should have been handled
_came: list[int] = []  # the signals that were handled
_raised: list[int] = []  # those whose exceptions are unwinding the run


def stop_on_signals() -> None:
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        if signal.getsignal(number) is not signal.SIG_IGN:  # nohup ignores SIGHUP
            signal.signal(number, stop)
    signal.signal(signal.SIGXCPU, stop)
    with suppress(OSError, VsyncError):  # at a limit; the run will report it
        _see_to_lost_signals()


def stop(number: int, _: object) -> None:
    """Handle a signal that ends a run, by raising its exception."""
    if number == signal.SIGXCPU and number in _raised:  # SIGXCPU repeats each second
        return
    _came.append(number)
    _raised.append(number)
    raise _exception(number)


def blamed(error: BaseException) -> BaseException:
    """Return the signal's exception in place of a LinkError that the signal caused.

    Ctrl-C ends ssh too, so the link may drop before a signal that was lost comes again.
    """
    return _exception(_came[0]) if _came and isinstance(error, LinkError) else error


def _exception(number: int) -> BaseException:
    if number == signal.SIGXCPU:
        return VsyncError("out of processor time (see ulimit -t). Run again to finish.", SIGNALLED)
    return TimeIsUp() if number == signal.SIGALRM else KeyboardInterrupt()


def _see_to_lost_signals() -> None:
    arrivals, wakeup = os.pipe()
    os.set_blocking(wakeup, False)
    start_thread("signals", partial(_send_again, arrivals))
    signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False)
    report = sys.unraisablehook

    def take_back(dropped: "sys.UnraisableHookArgs") -> None:
        if _raised and isinstance(dropped.exc_value, KeyboardInterrupt | VsyncError):
            os.write(wakeup, bytes([_raised.pop()]))
        else:
            report(dropped)

    sys.unraisablehook = take_back


def _send_again(arrivals: int) -> None:
    """Resend each signal that was not handled. Python writes its number to `arrivals`.

    A signal that is resent arrives there too, and so is checked in its turn.
    """
    while numbers := os.read(arrivals, 1):
        time.sleep(_PAUSE)
        if not _raised and signal.getsignal(numbers[0]) is stop:
            signal.pthread_kill(threading.main_thread().ident or 0, numbers[0])
