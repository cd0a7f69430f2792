"""Tells from a few small reads whether a file may have a view. It loads no codec.

A wrong yes costs a closer look, and a wrong no costs the view.
"""

from collections.abc import Iterator

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.views.registry import CODECS, FIRST_CODECS, GZIP, Entry
from vsync_cli.views.sources import Source

_START = 512  # bytes, enough to confirm a signature
_END = (1 << 16) + 32  # a zip's end record may have a comment after it
_WINDOW, _MOST_WINDOWS, _BYTES_A_WINDOW = 1 << 12, 32, 1 << 15
_LEAST_SAMPLED = 1 << 13
_HEAD = 1 << 18  # searched for signatures, in a file that has noise in it
_NOISE, _NOISE_VALUES = 1024, 230  # so many random bytes take about 251 values, and code 150
_ALL_VALUES = bytes(range(256))
_LEAST_SHARE = 1 / 5  # of the windows; to open less than that seldom repays the asking
_FIXED_SECONDS = 1.25e-3


class Hint(NamedTuple):
    codec: Entry  # that seems to have most to open
    is_wrapper: bool = False

    def seconds(self, size: int) -> float:
        """Guess the work of both ends on a view of a file of `size` bytes."""
        return size / self.codec.speed + _FIXED_SECONDS

    def break_even(self, size: int) -> float:
        """Return the bytes a second above which a link surely carries the file sooner."""
        return size / (size / self.codec.pays_below + _FIXED_SECONDS)


ANY_WRAPPER = Hint(GZIP, is_wrapper=True)  # the quickest that a packed file may be


def glance(source: Source, *, scans: bool = True, samples: bool = True) -> Hint | None:
    """Without `scans`, only what release 0.2.0 opens counts.

    Without `samples`, only the two ends of the file are read.
    """
    entries = [entry for entry in CODECS.values() if scans or entry.id in FIRST_CODECS]
    start = source.read(0, min(_START, source.size))
    for entry in entries:
        if start.startswith(entry.signatures) and (entry.is_wrapper or entry.confirms(start)):
            return Hint(entry, entry.is_wrapper)
    end = source.read(max(source.size - _END, 0), source.size)
    for entry in entries:
        if entry.ending and entry.ending in end:
            return Hint(entry)
    is_sampled = scans and samples and source.size >= _LEAST_SAMPLED
    return _sampled(source, entries) if is_sampled else None


def _sampled(source: Source, entries: list[Entry]) -> Hint | None:
    count = min(2 + source.size // _BYTES_A_WINDOW, _MOST_WINDOWS)
    places = ((source.size - _WINDOW) * (2 * n + 1) // (2 * count) for n in range(count))
    windows = [source.read(at, at + _WINDOW) for at in places]
    noisy = [window for window in windows if _count_values(window[:_NOISE]) > _NOISE_VALUES]
    if len(noisy) >= _LEAST_SHARE * count:
        samples = source.read(0, min(_HEAD, source.size)), *noisy
        signed = (it for it in entries if any(map(it.confirms, _signed(samples, it))))
        if entry := max(signed, key=lambda it: it.pays_below, default=None):
            return Hint(entry)
    for entry in entries:
        traced = sum(any(trace in window for trace in entry.traces) for window in windows)
        if traced >= _LEAST_SHARE * count:
            return Hint(entry)
    return None


def _count_values(data: bytes) -> int:
    return len(_ALL_VALUES) - len(_ALL_VALUES.translate(None, data))


def _signed(samples: tuple[bytes, ...], entry: Entry) -> Iterator[bytes]:
    """Yield the bytes from the first few places in each sample that have a signature."""
    for sample in samples:
        for signature in entry.signatures:
            at = -1
            for _ in range(8):
                if (at := sample.find(signature, at + 1)) < 0:
                    break
                if len(data := sample[at : at + _START]) == _START:
                    yield data
