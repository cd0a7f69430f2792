"""Takes chance out of a run: its seed is fixed, and its link seems as fast as any can.

A fresh seed now and then fools a check, and on a busy machine `auto` takes a pipe for a satellite
link. What a run costs and prints would vary with both. As a script, this is vsync made so.
"""

import sys

from vsync_cli.__main__ import main
from vsync_cli.cli.output import progress
from vsync_cli.link import model
from vsync_cli.link.duplex import Link
from vsync_cli.protocol import round_timing
from vsync_cli.protocol.messages import notes, ping
from vsync_cli.session import near_end

COMMAND = [sys.executable, "-P", __file__]
_NEVER = 600  # seconds; a test has timed out by then


def fix_seed(patch):
    """Fix the seed of each run. `patch` is `setattr`, or that of pytest's monkeypatch."""
    request = near_end._request
    patch(near_end, "_request", lambda *given: request(*given)._replace(seed=1))


def fix_clock(patch):
    def note_exchange(link, _, size=0):
        real_exchange(link, 1e-4 + size / model.FASTEST, size)

    real_exchange, real_transfer = model.LinkModel.note_exchange, model.LinkModel.note_transfer
    patch(model.LinkModel, "note_exchange", note_exchange)
    patch(model.LinkModel, "note_transfer", lambda link, size, _: real_transfer(link, size, 0))
    patch(Link, "follow", lambda _: None)  # the number of reports depends on the clock
    patch(ping, "LONG_ROUND_TRIP", _NEVER)
    patch(round_timing, "monotonic", lambda: 0.0)
    patch(notes, "_GATHER_SECONDS", _NEVER)
    patch(progress, "_SLOW", _NEVER)


if __name__ == "__main__":
    fix_seed(setattr)
    fix_clock(setattr)
    sys.exit(main())
