"""--stop-after and --stop-at. When the time is up, the run unwinds as it does for a signal."""

import re
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

from vsync_cli.cli.arguments import values
from vsync_cli.cli.stop_signals import stop

_MOMENT = r"(?:(?:(?:(\d{1,4})[-/])?(\d\d?)[-/])?(\d\d?))?(?:(?:^|T)(\d\d?)?:(\d\d?))?"
_LONGEST = 10**8  # seconds; some systems' timers take no more
_LEAP_CYCLE = 8 * 366  # days within which any day of any month comes again


def after_minutes(text: str) -> float:
    return time.time() + 60 * values.within(values.integer(text), 1, 2**31 - 1)


def at_moment(text: str, now: float | None = None) -> float:
    """Return the next local time that fits all the given parts of y-m-dTh:m."""
    from datetime import datetime, timedelta

    match = re.fullmatch(_MOMENT, text, re.IGNORECASE)
    if not (match and text):
        raise ValueError("a time such as 2031-12-31T23:59, 12-31, 14:00 or :30")
    year, month, day, hour, minute = (int(part) if part else None for part in match.groups())
    start = datetime.fromtimestamp(time.time() if now is None else now)
    if year is not None and year < 100:
        year = start.year + (year - start.year) % 100
    hours = [hour] if hour is not None else range(24) if day is None else [0]
    first = start if year is None else datetime(max(year, 1), 1, 1)
    for date in (first + timedelta(days) for days in range(_LEAP_CYCLE if year is None else 366)):
        wanted = zip((year, month, day), (date.year, date.month, date.day), strict=True)
        if all(part in (None, actual) for part, actual in wanted):
            for each in hours if (minute or 0) < 60 and (hour or 0) < 24 else ():
                moment = datetime(date.year, date.month, date.day, each, minute or 0)
                if moment > start:
                    return moment.timestamp()
    raise ValueError("a time that is yet to come")


@contextmanager
def stopping_at(moment: float | None) -> Iterator[None]:
    if moment is None:
        yield
        return
    handler = signal.signal(signal.SIGALRM, stop)
    signal.setitimer(signal.ITIMER_REAL, min(max(moment - time.time(), 1e-3), _LONGEST))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
