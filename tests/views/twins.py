"""Each kernel again, slowly, straight from docs/internals/views.md.

A token is a byte, or a pair of length and distance. Bits are a string of "0" and "1", as sent.
"""

from collections import Counter, defaultdict
from itertools import groupby
from typing import NamedTuple

from vsync_cli.views.sections import numbers

STEP_ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15]
RUNS = {16: (3, 2), 17: (3, 3), 18: (11, 7)}  # the shortest run, and the bits that add to it
FIXED = [8] * 144 + [9] * 112 + [7] * 24 + [8] * 8, [5] * 32
EFFORTS = {  # good, lazy, nice, tries
    1: (4, 4, 8, 4),
    2: (4, 5, 16, 8),
    3: (4, 6, 32, 32),
    4: (4, 4, 16, 16),
    5: (8, 16, 32, 32),
    6: (8, 16, 128, 128),
    7: (8, 32, 128, 256),
    8: (32, 128, 258, 1024),
    9: (32, 258, 258, 4096),
}
REACH, CHUNK = 32506, 131072


def _ranges(first, widths):
    return [(first + sum(1 << w for w in widths[:i]), width) for i, width in enumerate(widths)]


LENGTHS = [*_ranges(3, [max(0, i // 4 - 1) for i in range(28)]), (258, 0)]
DISTANCES = _ranges(1, [max(0, i // 2 - 1) for i in range(30)])


def bits_of(number, width):
    return "".join(str(number >> i & 1) for i in range(width))


def bytes_of(bits):
    return bytes(int(bits[at : at + 8][::-1], 2) for at in range(0, len(bits), 8))


def codes(widths):
    found, code, previous = {}, 0, 0
    for width, symbol in sorted((w, s) for s, w in enumerate(widths) if w):
        code <<= width - previous
        found[symbol], code, previous = f"{code:0{width}b}", code + 1, width
    return found


def coded(value, ranges):
    symbol = max(i for i, (first, _) in enumerate(ranges) if first <= value)
    return symbol, bits_of(value - ranges[symbol][0], ranges[symbol][1])


class Block(NamedTuple):
    type: int
    tokens: list  # a stored block's bytes
    widths: tuple = FIXED
    table: str = ""
    padding: int = 0  # of a stored block


def inflate(data):
    """The blocks of a sound stream, and its inflated bytes."""
    bits, at = "".join(f"{byte:08b}"[::-1] for byte in data), 0

    def take(width):
        nonlocal at
        at += width
        return int("0" + bits[at - width : at][::-1], 2)

    def symbols(widths):
        nonlocal at
        known = {code: symbol for symbol, code in codes(widths).items()}
        while True:
            code = next(bits[at : at + n] for n in range(1, 16) if bits[at : at + n] in known)
            at += len(code)
            yield known[code]

    blocks, plain, final = [], bytearray(), False
    while not final:
        final, kind, start, widths, tokens = take(1), take(2), at, FIXED, []
        if kind == 0:
            padding, size, _ = take(-at % 8), take(16), take(16)
            blocks.append(Block(0, [take(8) for _ in range(size)], padding=padding))
            plain += bytes(blocks[-1].tokens)
            continue
        if kind == 2:
            first, second, count, both = 257 + take(5), 1 + take(5), 4 + take(4), []
            given = {step: take(3) for step in STEP_ORDER[:count]}
            steps = symbols([given.get(step, 0) for step in range(19)])
            while len(both) < first + second:
                step = next(steps)
                run = RUNS[step][0] + take(RUNS[step][1]) if step in RUNS else 1
                both += [step if step < 16 else both[-1] if step == 16 else 0] * run
            widths = both[:first], both[first:]
        table, distances = bits[start:at], symbols(widths[1])
        for symbol in iter(symbols(widths[0]).__next__, 256):
            if symbol < 256:
                tokens.append(symbol)
                plain.append(symbol)
                continue
            length = LENGTHS[symbol - 257][0] + take(LENGTHS[symbol - 257][1])
            nearest, width = DISTANCES[next(distances)]
            tokens.append((length, nearest + take(width)))
            for _ in range(length):
                plain.append(plain[-tokens[-1][1]])
        blocks.append(Block(kind, tokens, widths, table))
    return blocks, bytes(plain)


def deflate(blocks, padding=0):
    bits = ""
    for index, block in enumerate(blocks, 1):
        bits += str(int(index == len(blocks))) + bits_of(block.type, 2) + block.table
        if block.type == 0:
            size = len(block.tokens)
            bits += bits_of(block.padding, -len(bits) % 8) + bits_of(size, 16) + bits_of(~size, 16)
            bits += "".join(bits_of(byte, 8) for byte in block.tokens)
            continue
        first, second = map(codes, block.widths)
        for token in [*block.tokens, 256]:
            if isinstance(token, int):
                bits += first[token]
            else:
                length, distance = coded(token[0], LENGTHS), coded(token[1], DISTANCES)
                bits += first[257 + length[0]] + length[1] + second[distance[0]] + distance[1]
    return bytes_of(bits + bits_of(padding, -len(bits) % 8))


def token_body(tokens):
    def spelled(token):
        if isinstance(token, int):
            return b"\xf7\x80" if token == 0xF7 else bytes([token])
        return b"\xf7" + (token[1] - 1).to_bytes(2, "big") + bytes([token[0] - 3])

    return b"".join(map(spelled, tokens))


def widths_for(counts, widest):
    """The width of each symbol, up to the last that has one."""
    heap = [((counts[symbol], 0), symbol) for symbol in sorted(counts)]
    while len(heap) < 2:
        last = max((symbol for _, symbol in heap), default=-1)
        heap.append(((1, 0), last + 1 if last < 2 else 0))

    def sink(at):
        while (child := 2 * at + 1) < len(heap):
            child += child + 1 < len(heap) and heap[child + 1][0] <= heap[child][0]
            if heap[at][0] <= heap[child][0]:
                return
            heap[at], heap[child], at = heap[child], heap[at], child

    for at in reversed(range(len(heap) // 2)):
        sink(at)
    taken = []
    while len(heap) > 1:
        a, heap[0] = heap[0], heap[-1]
        heap.pop()
        sink(0)
        b = heap[0]
        heap[0] = (a[0][0] + b[0][0], max(a[0][1], b[0][1]) + 1), (a[1], b[1])
        sink(0)
        taken += [node for node in (a[1], b[1]) if isinstance(node, int)]

    def depths(node, depth):
        yield node, depth
        for child in () if isinstance(node, int) else node:
            yield from depths(child, depth + 1)

    nodes = list(depths(heap[0][1], 0))
    widths = {node: min(depth, widest) for node, depth in nodes if isinstance(node, int)}
    if too_deep := sum(depth > widest for _, depth in nodes):
        pool = sorted(widths.values())
        for _ in range(0, too_deep, 2):
            raised = max(width for width in pool if width < widest)
            pool.remove(raised)
            pool.remove(widest)
            pool += [raised + 1] * 2
        widths = dict(zip(taken, sorted(pool, reverse=True), strict=True))
    return [widths.get(symbol, 0) for symbol in range(max(widths) + 1)]


def predicted_block(tokens):
    matches = [token for token in tokens if not isinstance(token, int)]
    first = Counter([256, *(token for token in tokens if isinstance(token, int))])
    first.update(257 + coded(length, LENGTHS)[0] for length, _ in matches)
    second = Counter(coded(distance, DISTANCES)[0] for _, distance in matches)
    widths, steps = (widths_for(first, 15), widths_for(second, 15)), []
    for width, group in [(w, list(g)) for part in widths for w, g in groupby(part)]:
        run = len(group) - bool(width)
        steps += [(width, "")] * bool(width)
        while run >= 3:
            part = min(run, 6 if width else 138)
            step = 16 if width else 17 if part <= 10 else 18
            steps.append((step, bits_of(part - RUNS[step][0], RUNS[step][1])))
            run -= part
        steps += [(width, "")] * run
    step_widths = widths_for(Counter(step for step, _ in steps), 7) + [0] * 19
    count = max(4, *(i + 1 for i, step in enumerate(STEP_ORDER) if step_widths[step]))
    table = bits_of(len(widths[0]) - 257, 5) + bits_of(len(widths[1]) - 1, 5)
    table += bits_of(count - 4, 4) + "".join(bits_of(step_widths[s], 3) for s in STEP_ORDER[:count])
    known = codes(step_widths)
    return Block(2, tokens, widths, table + "".join(known[step] + extra for step, extra in steps))


class Matcher:
    """Goes through a stream's inflated bytes. Positions count from the stream's start."""

    def __init__(self, plain, method):
        self.plain, self.hidden, self.chunk = plain, set(), 0
        self.good, self.lazy, self.nice, self.tries = EFFORTS[method % 16]
        self.greedy, self.chunked = method % 16 <= 3, method >= 128
        bits = 9 + method // 16 % 8
        shift = (bits + 2) // 3
        self.hashes = [
            (a << 2 * shift ^ b << shift ^ c) % 2**bits
            for a, b, c in zip(plain, plain[1:], plain[2:], strict=False)
        ]
        self.chains, self.linked = defaultdict(list), 1

    def search(self, at, stop, length):
        room, found = min(stop - at, 258), None
        if room <= length:
            return None
        while self.linked < at:
            self.chains[self.hashes[self.linked]].append(self.linked)
            self.linked += 1
        tries = self.tries // 4 if length >= self.good else self.tries
        chain = (p for p in reversed(self.chains[self.hashes[at]]) if p not in self.hidden)
        for rank, earlier in zip(range(tries), chain, strict=False):
            if at - earlier > REACH - bool(rank):
                break
            if self.plain[earlier + length] != self.plain[at + length]:
                continue
            agreed = 0
            while agreed < room and self.plain[earlier + agreed] == self.plain[at + agreed]:
                agreed += 1
            if agreed > length:
                length, found = agreed, (agreed, at - earlier)
                if agreed >= min(self.nice, room):
                    break
        return found

    def predict(self, at, stop, carried):
        if self.chunked:
            stop = min(stop, (at // CHUNK + 1) * CHUNK)
            if at // CHUNK != self.chunk:
                self.chunk, self.hidden = at // CHUNK, set()
        found = carried.get(at) or self.search(at, stop, 2)
        if self.greedy or not found:
            return found or self.plain[at]
        if found[0] == 3 and found[1] > 4096:
            return self.plain[at]
        if found[0] < self.lazy and (better := self.search(at + 1, stop, found[0])):
            carried[at + 1] = better
            return self.plain[at]
        return found

    def corrections(self, at, stop, tokens):
        """For a segment, whose `tokens` has None for each stored byte."""
        out, agreed, carried = b"", 0, {}
        for token in tokens:
            if token is None:
                pass
            elif self.predict(at, stop, carried) == token:
                agreed += 1
            else:
                out += numbers(agreed, 0) if isinstance(token, int) else numbers(agreed, *token)
                agreed = 0
            span = token[0] if isinstance(token, tuple) else 1
            if self.greedy and span > self.lazy:
                self.hidden.update(range(at + 1, at + span))
            at += span
        return out


def signatures(data, stop, sought):
    found = (
        (at, [n for n, it in enumerate(sought) if data.startswith(it, at)]) for at in range(stop)
    )
    return [(at, which[0]) for at, which in found if which]


class GoMatcher(Matcher):
    def __init__(self, plain, method):
        self.plain, self.level, self.greedy = plain, method >> 4, False
        _, self.lazy, self.nice, self.tries = EFFORTS[self.level]
        self.latest, self.planned, self.planned_to = {}, {}, 0
        self.chains, self.linked = defaultdict(list), 0

    def hashed(self, at, bits):
        return int.from_bytes(self.plain[at : at + 4], "little") * 0x1E35A7BD % 2**32 >> 32 - bits

    def agreed(self, earlier, at, stop):
        most = min(stop - at, 258)
        return next((n for n in range(most) if self.plain[earlier + n] != self.plain[at + n]), most)

    def visit(self, at):
        earlier, self.latest[self.hashed(at, 14)] = self.latest.get(self.hashed(at, 14)), at
        is_near = earlier is not None and at - earlier <= 32768
        return at - earlier if is_near and self.agreed(earlier, at, at + 4) == 4 else 0

    def plan(self, at, stop):
        found, size, last, misses, follows = {}, stop - at, stop - 15, 32, False
        while size >= 128 and at + (stride := misses // 32) <= last:
            if distance := self.visit(at):
                found[at] = self.agreed(at - distance, at, stop), distance
                at, misses, follows = at + found[at][0], 32, True
                if at < last:
                    self.visit(at - 1)
            else:
                at, misses, follows = at + stride, misses + stride * (not follows), False
        return found if sum(length - 1 for length, _ in found.values()) >= size // 16 else {}

    def search(self, at, stop, length):
        while self.linked < at:
            self.chains[self.hashed(self.linked, 17)].append(self.linked)
            self.linked += 1
        oldest, found = max(at - 32768, max((at - 65275) // 32768 + 1, 0) * 32768), None
        for earlier in self.chains[self.hashed(at, 17)][: -self.tries - 1 : -1]:
            if earlier < oldest or length >= min(self.nice, stop - at):
                break
            agreed = self.agreed(earlier, at, stop)
            if agreed > length and (agreed > 4 or at - earlier <= 4096):
                length, found = agreed, (agreed, at - earlier)
        return found

    def predict(self, at, stop, carried):
        while self.level == 1 and at >= self.planned_to:
            start, self.planned_to = (
                self.planned_to,
                min((self.planned_to // 65535 + 1) * 65535, stop),
            )
            self.planned = self.plan(start, self.planned_to)
        if self.level == 1:
            return self.planned.get(at, self.plain[at])
        found = carried.get(at) or self.search(at, stop, 3)
        if found and found[0] < self.lazy and (better := self.search(at + 1, stop, found[0])):
            carried[at + 1], found = better, None
        return found or self.plain[at]
