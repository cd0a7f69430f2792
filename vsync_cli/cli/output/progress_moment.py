"""What a progress display draws: a run and its link at one instant."""

from typing import NamedTuple

from vsync_cli.report import Progress


class Moment(NamedTuple):
    progress: Progress
    bytes_sent: int
    bytes_received: int
    seconds: float
