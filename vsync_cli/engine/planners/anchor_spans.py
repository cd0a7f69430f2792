"""How long an anchor's span must be to tell one place from the others where it is sought.

In a log or a listing most short spans recur. Such an anchor is found whether or not its place has
a counterpart, so it gives a wrong offset, and keeps up hope for data that is new. A longer span
costs no more bits, but is likelier to meet an edit. So samples of the old sequence are asked for
the shortest that will do.
"""

from math import inf

from vsync_cli.codes.anchor import liveliness
from vsync_cli.codes.tape import Tape
from vsync_cli.engine.pieces import Piece, Situation

SPANS = (24, 48, 96, 192, 384)  # bytes; the first is the usual one
FARTHEST = 1 << 17  # how far a sample is sought on each side
SAMPLES = 48
RESAMPLING = 4  # when the open pieces have shrunk by this factor
LIVELY = 1 / 4  # an anchor seeks its way past anything duller
TOLERATED = 0.1  # the share of anchors that may recur; by trial


class AnchorSpans:
    """Until it has looked, it advises the usual span."""

    def __init__(self) -> None:
        self._looked_at = inf  # symbols that were open
        self._samples: list[list[float]] = []  # for each span, how far away it recurs

    def look(self, pieces: list[Piece], situation: Situation) -> None:
        size = sum(piece.size for piece in pieces)
        if size * RESAMPLING > self._looked_at or min(size, situation.old_size) < SPANS[-1]:
            return
        self._looked_at, self._samples = size, []
        stride = max(size // SAMPLES, SPANS[-1])
        first = stride // 2
        for piece in pieces:
            for at in range(first, piece.size, stride):
                place = piece.start + piece.left.offset + at
                if distances := _recurrences(situation.old, situation.old_size, place):
                    self._samples.append(distances)
            first = (first - piece.size) % stride

    def shortest(self, reach: int, longest: int) -> int:
        """The span that seldom recurs within `reach`, or 0 for the usual one.

        Samples that recur at any length are copies, either of which will do. Beyond where they
        were sought, recurrences are taken to go on as thickly.
        """
        tolerated = TOLERATED * len(self._samples) * FARTHEST / max(reach, FARTHEST)
        chosen = 0
        for shorter, span in enumerate(SPANS[1:]):
            recurring = sum(each[shorter] <= reach < each[-1] for each in self._samples)
            if span > longest or recurring <= tolerated:
                break
            chosen = span
        return chosen


def _recurrences(old: Tape, size: int, place: int) -> list[float]:
    """Empty if the place is too dull for an anchor."""
    place = max(min(place, size - SPANS[-1]), 0)
    if liveliness(old.peek(place, place + SPANS[0])) < LIVELY:
        return []
    start = max(place - FARTHEST, 0)
    around, at = old.peek(start, min(place + FARTHEST, size)), place - start
    distances = [inf] * len(SPANS)
    for index, span in enumerate(SPANS):
        window = around[at : at + span]
        found = around.rfind(window, 0, at + span - 1), around.find(window, at + 1)
        if max(found) < 0:
            break
        distances[index] = min(abs(each - at) for each in found if each >= 0)
    return distances
