"""A slow twin of the aligner, for old contents that fit in its cache."""

from itertools import accumulate

SPAN, STRIDE, BLOCK, RECENT = 16, 4, 1 << 16, 16
CLEARLY_WRONG, LOOK_AHEAD, LONG_ENOUGH, SHORTEST_RUN = 8, 16, 1024, 4
NEAR, WORTH_A_JUMP, CALM, CLUSTER = 4096, 48, 2, 32


def best_prefix(scores, floor=None):
    """Return the length of the first prefix with the highest sum, before any falls by `floor`."""
    length = best = 0
    for count, total in enumerate(accumulate(scores), 1):
        if total > best:
            length, best = count, total
        if floor and total <= best - floor:
            break
    return length


class Aligner:
    def __init__(self, old):
        self.old, self.recent, self.index = old, [0] * RECENT, {}
        self.bits = max((len(old) // STRIDE).bit_length(), 8)
        for at in range(0, len(old) - SPAN + 1, STRIDE):
            slot, tag = self.hash(old[at : at + SPAN])
            if at % BLOCK + SPAN <= BLOCK and self.index.get(slot, (None,))[0] != tag:
                self.index[slot] = tag, at

    def hash(self, data):
        h = 0
        for at in range(0, SPAN, 8):
            word = int.from_bytes(data[at : at + 8], "little")
            h = (h >> 29 ^ h ^ word) * 0x9E3779B97F4A7C15 % 2**64
        return h >> 64 - self.bits, h >> 32 & 0xFF

    def is_right(self, at, offset):
        return 0 <= at + offset < len(self.old) and self.old[at + offset] == self.new[at]

    def score(self, at, offset):
        return 1 if self.is_right(at, offset) else -1

    def first_wrong(self, at, offset):
        return next((n for n in range(at, self.stop) if not self.is_right(n, offset)), self.stop)

    def seek(self, at, best):
        current = self.recent[0]
        offsets = [(offset, CLEARLY_WRONG + 1) for offset in self.recent[1:]]
        if at + SPAN <= self.stop:
            slot, tag = self.hash(self.new[at : at + SPAN])
            if self.index.get(slot, (None,))[0] == tag:
                offsets.append((self.index[slot][1] - at, SPAN))
        for offset, shortest in offsets:
            stop = self.first_wrong(at, offset)
            gains = not best or min(stop, at + LONG_ENOUGH) > best[1] + LOOK_AHEAD // 4
            if stop - at >= shortest and gains:
                wrong = sum(not self.is_right(n, current) for n in range(at, stop))
                best = (at, stop, offset) if wrong > CLEARLY_WRONG else best
        return best

    def add_runs(self, start, stop, offset):
        start, stop = max(start, -offset), min(stop, len(self.old) - offset)
        clusters = []
        for at in (n for n in range(start, stop) if not self.is_right(n, offset)):
            if not clusters or at - clusters[-1][-1] > CALM:
                clusters.append([])
            clusters[-1].append(at)
        cuts = [edge for it in clusters if len(it) >= CLUSTER for edge in (it[0], it[-1] + 1)]
        edges = [start, *cuts, stop]
        for first, last in zip(edges[::2], edges[1::2], strict=True):
            if last - first >= (1 if first == self.start or last == self.stop else SHORTEST_RUN):
                self.runs.append((first, last, offset))

    def best_stop(self, start, stop):
        return start + best_prefix(self.score(n, self.recent[0]) for n in range(start, stop))

    def change_offset(self, start, match):
        (at, _, new), old = match, self.recent[0]
        stop, back = self.best_stop(start, at), range(at - 1, start - 1, -1)
        begin = at - best_prefix((self.score(n, new) for n in back), 2 * CLUSTER)
        if begin < stop:
            gains = (self.is_right(n, old) - self.is_right(n, new) for n in range(begin, stop))
            stop = begin = begin + best_prefix(gains)
        self.add_runs(start, stop, old)
        if begin == start:
            while begin > self.start and self.is_right(begin - 1, new):
                begin -= 1
            self.runs = [run for run in self.runs if run[0] < begin]
            begin = max(begin, self.runs[-1][1]) if self.runs else begin
        self.recent.pop(self.recent.index(new, 1) if new in self.recent[1:] else -1)
        self.recent.insert(0, new)
        return begin

    def without_strays(self):
        kept = self.runs[:1]
        for (start, stop, offset), after in zip(
            self.runs[1:], [*self.runs[2:], None], strict=False
        ):
            is_amid = after and kept[-1][1] < start and stop < after[0]
            is_far = is_amid and min(abs(offset - run[2]) for run in (kept[-1], after)) >= NEAR
            if not is_far or stop - start >= WORTH_A_JUMP:
                kept.append((start, stop, offset))
        return kept

    def align(self, new, start, stop):
        """Return the runs of a window of `new`, and the corrections' places and differences."""
        self.new, self.start, self.stop, self.runs = new, start, stop, []
        at = last_match = start
        while at < stop:
            if (wrong := self.first_wrong(at, self.recent[0])) - at >= CLEARLY_WRONG:
                at = last_match = wrong
            elif match := self.seek(at, None):
                for ahead in range(at + 1, min(at + LOOK_AHEAD, stop)):
                    match = self.seek(ahead, match) if match[1] - match[0] < LONG_ENOUGH else match
                start = self.change_offset(start, match)
                at = last_match = match[1]
            else:
                at += 1 + 2 * min(at - last_match >> 10, 8)
        self.add_runs(start, self.best_stop(start, stop), self.recent[0])
        runs = self.without_strays()
        changes = [new[n] - self.old[n + offset] for *ends, offset in runs for n in range(*ends)]
        places = [place for place, change in enumerate(changes) if change]
        return runs, places, bytes(change % 256 for change in changes if change)
