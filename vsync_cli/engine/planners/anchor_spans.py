"""How long an anchor's span must be to tell one place from the others where it is sought.

In a log or a listing most short spans recur. Such an anchor is found whether or not its place has
a counterpart, so it gives a wrong offset, and keeps up hope for data that is new. A longer span
costs no more bits, but is likelier to meet an edit. So samples of the old sequence are asked for
the shortest that will do.
"""

from collections.abc import Sequence
from math import inf

from vsync_cli.codes.anchor import liveliness
from vsync_cli.codes.tape import Tape
from vsync_cli.engine.interface import Content, Pair
from vsync_cli.engine.one_round.excerpt import Excerpt
from vsync_cli.engine.pieces import Piece, Situation

SPANS = (24, 48, 96, 192, 384, 768)  # symbols; the first is about the usual one
FARTHEST = 1 << 17  # how far a sample is sought on each side
SAMPLES = 48
FEW_SAMPLES, NEARBY = 16, 4096  # for a first look, and the bytes in which it seeks each
RESAMPLING = 4  # when the open pieces have shrunk by this factor
LIVELY = 1 / 4  # an anchor seeks its way past bytes that are duller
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
        first, lively = stride // 2, LIVELY * (situation.alphabet.bits > 1)
        for piece in pieces:
            for at in range(first, piece.size, stride):
                place = piece.start + piece.left.offset + at
                if distances := _recurrences(situation.old, situation.old_size, place, lively):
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


def _recurrences(old: Tape, size: int, place: int, lively: float) -> list[float]:
    """Empty if the place is too dull for an anchor."""
    place = max(min(place, size - SPANS[-1]), 0)
    if liveliness(old.peek(place, place + SPANS[0])) < lively:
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


def do_anchors_mislead(old: Content, pairs: Sequence[Pair]) -> bool:
    """Return whether even the longest span recurs nearby at most places, as in a sparse table.

    An anchor is then found at any offset, and only a search for whole blocks finds the true one.
    """
    paired = Excerpt(old.read, sorted({(pair.old_start, pair.old_stop) for pair in pairs}))
    span, recurs = SPANS[-1], []
    for start in range(0, paired.size - NEARBY, max(paired.size // FEW_SAMPLES, NEARBY)):
        around = paired.read(start, start + NEARBY)
        if liveliness(around[:span]) >= LIVELY:
            recurs.append(around.find(around[:span], 1) > 0)
    return 2 * sum(recurs) > max(len(recurs), FEW_SAMPLES // 2)
