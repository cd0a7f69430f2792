"""Measures the link's bandwidth ahead of work that only a slow link would repay.

The receiver times an empty ping, and then pings whose echoes are padded, each more than the last.
It stops when the answer is plain, or when going on would cost much beside the work at stake.
"""

from collections.abc import Callable
from math import inf

from vsync_cli.protocol.link_timing import BYTES_IN_FLIGHT, FASTEST
from vsync_cli.protocol.messages.ping import MOST_PADDING

_FIRST_PADDING = 1 << 13  # within TCP's first window, so a slow echo means a slow link
_GROWTH = 8
_FIRST_SHARE, _LATER_SHARE = 1 / 4, 1 / 32  # of the work's time, that one ping may take
_PADDING_SHARE = 1 / 2  # of the bytes at stake, that one ping after the second may take
_UNTELLING = 0.02  # seconds; a busy machine delays a ping by as much, and one so short is cheap
_UNHINDERED = 0.002  # seconds; padding that adds less has not met the link's limit
_STILL_RISING = 1.5  # times the last rate: TCP had not yet got up to speed


def is_worth_a_survey(round_trip: float, work_seconds: float) -> bool:
    return round_trip <= _FIRST_SHARE * work_seconds


def survey(
    time_ping: Callable[[int], float], work_seconds: float, enough: float, size: float = inf
) -> float:
    """Bytes a second. Above `enough`, it does not matter how far. `size` is the bytes at stake."""
    round_trip, enough = time_ping(0), min(enough, FASTEST)
    most = min(max(size * _PADDING_SHARE, _GROWTH * _FIRST_PADDING), MOST_PADDING)
    rate, padding, last = min(BYTES_IN_FLIGHT / round_trip, FASTEST), _FIRST_PADDING, 0.0
    goes_on = is_worth_a_survey(round_trip, work_seconds)
    while goes_on and padding <= most:
        seconds = time_ping(padding)
        round_trip = min(round_trip, seconds)
        rate = min(padding / (seconds - round_trip), FASTEST) if seconds > round_trip else FASTEST
        is_cheap = round_trip + _GROWTH * padding / rate <= _LATER_SHARE * work_seconds
        if rate >= enough:  # a shaped link lets a short burst through, so it should seem so twice
            goes_on = last < enough and (is_cheap or seconds - round_trip < _UNHINDERED)
        else:
            is_open = rate > _STILL_RISING * last or last >= enough
            goes_on = seconds < _UNTELLING or (is_cheap and is_open)
        padding, last = _GROWTH * padding, rate
    return rate
