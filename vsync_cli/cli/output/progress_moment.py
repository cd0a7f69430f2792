"""What a progress display draws: a run and its link at one instant."""

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.report import Progress


class Moment(NamedTuple):
    progress: Progress
    bytes_sent: int  # that have reached the other end
    bytes_received: int
    seconds: float
    rate: float = 0  # bytes a second that have lately crossed, both ways together
    seconds_left: float | None = None
    silence: float = 0  # seconds since anything came
    pause: float | None = None  # seconds until --retry connects again
