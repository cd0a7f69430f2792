"""Slow twins of the kernels in views/programs/, written from docs/internals/programs.md."""

import struct
from collections import Counter
from itertools import pairwise

from vsync_cli.views.programs.layout import Holds, Machine
from vsync_cli.views.sections import numbers

WORD = 1 << 32
MARK, HELD_ADDEND, HELD_ZERO, TYPE_MARK, CODE_MARK = range(0xA7B1C5E3, 0xA7B1C5E8)
CASE_MARK = 0xA7B10000
WRITABLE = Holds.VARIABLES, Holds.POINTERS, Holds.GO_TYPES
PREFIXES = {0x26, 0x2E, 0x36, 0x3E, *range(0x40, 0x50), *range(0x64, 0x68), 0xF0, 0xF2, 0xF3}


def _opcodes(text):
    spans = (word.partition("-") for word in text.split())
    return {
        n for first, _, last in spans for n in range(int(first, 16), int(last or first, 16) + 1)
    }


ARITHMETIC = range(0, 0x40, 8)
OPERAND = {row + n for row in ARITHMETIC for n in range(4)}
OPERAND |= _opcodes("63 69 6b 80 81 83-8f c0 c1 c6 c7 d0-d3 d8-df f6 f7 fe ff")
BYTE = {row + 4 for row in ARITHMETIC} | _opcodes("6a 6b 70-80 83 a8 b0-b7 c0 c1 c6 cd e0-e7 eb")
FULL = {row + 5 for row in ARITHMETIC} | _opcodes("68 69 81 a9 b8-bf c7")
FIXED_SIZES = {0xC2: 2, 0xCA: 2, 0xC8: 3, 0xE8: 4, 0xE9: 4} | dict.fromkeys(range(0xA0, 0xA4), 8)
BARE_0F = _opcodes("04-0c 0e 24-27 30-3f 77 7a 7b 80-8f a0-a2 a6-aa c8-cf")
BYTE_0F = _opcodes("0f 70-73 a4 ac ba c2 c4-c6")


def signed(value, bits=32):
    return (value + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)


def x86_instruction(code):
    """Its size, where its long displacement is, whether that is relative, where its long
    immediate is, and whether it is a "call", a "jump" or neither."""
    at = next(n for n, byte in enumerate(code) if byte not in PREFIXES or n == 14)
    is_wide = at and code[at - 1] >> 3 == 9
    word = 2 if 0x66 in code[:at] and not is_wide else 4
    opcode, at, branch = code[at], at + 1, None
    if opcode == 0x0F:
        opcode, at = code[at], at + 1
        has_operand, size = opcode not in BARE_0F, opcode in BYTE_0F
        if opcode in (0x38, 0x3A):
            has_operand, size, at = True, opcode == 0x3A, at + 1
        elif opcode >> 4 == 8:
            size, branch = 4, "jump"
    elif opcode in (0x62, 0xC4, 0xC5):
        page = 1 if opcode == 0xC5 else code[at] & 7
        at += {0xC5: 2, 0xC4: 3, 0x62: 4}[opcode]
        has_operand = (page, code[at - 1]) != (1, 0x77)
        size = page == 3 or (page == 1 and code[at - 1] in BYTE_0F)
    else:
        has_operand, branch = opcode in OPERAND, {0xE8: "call", 0xE9: "jump"}.get(opcode)
        size = word if opcode in FULL else FIXED_SIZES.get(opcode, opcode in BYTE)
        size = 8 if is_wide and opcode >> 3 == 0xB8 >> 3 else size
        if opcode in (0xF6, 0xF7) and not code[at] & 0x30:
            size = word if opcode & 1 else 1
    displacement, is_relative = None, False
    if has_operand:
        mode, base, at = code[at] >> 6, code[at] & 7, at + 1
        is_relative = (mode, base) == (0, 5)
        if mode != 3 and base == 4:
            base, at = code[at] & 7, at + 1
        displacement = at if mode == 2 or (mode, base) == (0, 5) else None
        at += 4 if displacement else mode == 1
    return at + size, displacement, is_relative, at if size >= 4 else None, branch


class Split:
    """Masks an image. `fields` gets each field's place and target."""

    def __init__(self, image, layout):
        self.image, self.layout, self.fields = bytearray(image), layout, []
        code = [each for each in layout.regions if each.holds == Holds.CODE]
        self.text = range(code[0].address, code[-1].address + code[-1].size)
        self.relative, self.indirect = (8, 37) if layout.machine == Machine.X86_64 else (1027, 1032)
        self.cancel_index()
        self.fold()
        for region in layout.regions:
            getattr(self, Holds(region.holds).name.lower(), lambda _: None)(region)

    def word(self, at, size=4):
        return int.from_bytes(self.image[at : at + size], "little")

    def put(self, at, value, size=4):
        self.image[at : at + size] = (value % 256**size).to_bytes(size, "little")

    def first(self, holds):
        return next((each for each in self.layout.regions if each.holds == holds), None)

    def field(self, at, base, mark=0, likely=True):
        if likely := likely or self.word(at) == mark:
            self.fields.append([at, (self.word(at) + base) % WORD])
            self.put(at, mark)
        return likely

    def difference(self, at, expected):
        self.put(at, (value := self.word(at)) - expected)
        return value

    def near(self, at, expected, reach, base=0):
        if ((value := self.word(at)) - expected) % WORD < reach:
            return self.difference(at, expected)
        self.field(at, base, MARK)
        return value

    def is_address(self, at):
        return (self.word(at) - self.layout.low) % WORD < self.layout.span

    def code(self, region):
        (self.x86 if self.layout.machine == Machine.X86_64 else self.arm)(region)

    def x86(self, region):
        at, stop = region.start, region.start + region.size
        while at < stop:
            code = self.image[at : min(at + 32, stop)].ljust(32, b"\0")
            size, displacement, is_relative, immediate, branch = x86_instruction(code)
            if at + size > stop:
                return
            following = region.address + at + size - region.start
            for place in (at + offset for offset in (displacement, immediate) if offset):
                if branch == "jump":
                    self.field(place, following, MARK, not -8192 <= signed(self.word(place)) < 8192)
                elif branch or (is_relative and place == at + displacement):
                    self.field(place, following)
                elif self.layout.is_fixed:
                    self.field(place, 0, MARK, self.is_address(place))
            at += size

    def arm(self, region):
        pages = {}  # by register: until where it holds one, its field, and whether that is paired
        for at in range(region.start, region.start + region.size - 3, 4):
            word, address = self.word(at), region.address + at - region.start
            if word >> 26 & 31 == 5:
                steps = signed(word, 26)
                if word >> 31 or not steps or not -2048 <= steps < 2048:
                    self.fields.append([at, (address + 4 * steps) % WORD])
                    self.put(at, word >> 26 << 26)
                pages = {n: it for n, it in pages.items() if n > 18 or not word >> 31}
            elif word & 0x9F000000 == 0x90000000:
                count = word >> 29 & 3 | word >> 3 & 0x1FFFFC
                self.fields.append([at, ((address >> 12) + count << 12) % WORD])
                self.put(at, word & ~0x60FFFFE0 | ((count >> 20 ^ count >> 19) & 1) << 23)
                pages[word & 31] = [at + 4096, self.fields[-1], False]
            else:
                self.low_bits(at, word, pages.get(word >> 5 & 31))
                if word >> 26 & 7 == 4 or word >> 25 & 7 == 5 or word & 0x0E400000 == 0x08400000:
                    pages.pop(word & 31, None)
                if word & 0xFFC003E0 in (0xA94003E0, 0xA8C003E0):
                    pages.pop(word >> 10 & 31, None)

    def low_bits(self, at, word, page):
        scale = 4 if word & 0xC4800000 == 0x04800000 else word >> 30
        adds, moves = word >> 22 == 0x244, word & 0x3B000000 == 0x39000000
        low = (word >> 10 & 4095) << scale * moves
        if page and at < page[0] and (adds or moves) and low < 4096:
            target = page[1][1] >> 12 << 12 | low
            if page[2]:
                self.fields.append([at, target])
            else:
                page[1][1], page[2] = target, True
            self.put(at, word & ~(4095 << 10))

    def slots(self, region, size=8):
        return range(
            region.start + -region.address % size, region.start + region.size - size + 1, size
        )

    def pointer(self, at, is_bare):
        if self.word(at + 4) in (HELD_ADDEND, HELD_ZERO):
            return self.field(at, 0)
        likely = self.word(at + 4) == self.layout.upper and self.is_address(at)
        return is_bare and self.field(at, 0, MARK, likely)

    def variables(self, region):
        for at in self.slots(region):
            self.pointer(at, self.layout.is_fixed or region.holds == Holds.POINTERS)

    pointers = variables

    def constants(self, region):
        if self.layout.is_fixed or self.layout.machine != Machine.X86_64:
            return self.variables(region)
        entry, slots = None, self.slots(region, 4)
        for at in slots:
            word, address = self.word(at), region.address + at - region.start
            if entry is not None and -8192 <= signed(word - entry) < 8192:
                self.put(at, CASE_MARK | signed(word - entry) + 8192)
                entry = word
                continue
            steps = (signed(b - a) for a, b in pairwise(map(self.word, (at, at + 4, at + 8))))
            begins = at + 8 in slots and (word + address) % WORD in self.text
            begins = begins and all(-8192 <= step < 8192 for step in steps)
            is_confusable = entry is not None and word >> 16 == CASE_MARK >> 16
            entry = word if self.field(at, address, MARK, begins or is_confusable) else None
        return None

    def rows(self, region):
        return range(region.start, region.start + region.size - 23, 24) if region else ()

    def fold(self):
        last, upper = -1, self.layout.upper
        writable = [each for each in self.layout.regions if each.holds in WRITABLE]
        for at in self.rows(self.first(Holds.RELOCATIONS)):
            place, kind, addend = struct.unpack_from("<3Q", self.image, at)
            if not (place or kind or addend):
                return
            slots = (
                it.start + place % WORD - it.address
                for it in writable
                if 0 <= place % WORD - it.address <= it.size - 8
            )
            slot = (
                next(slots, -1)
                if (place % 8, place >> 32, addend >> 32) == (0, upper, upper)
                else -1
            )
            if kind == self.relative and slot > last and self.word(slot, 8) in (0, addend):
                self.put(
                    slot,
                    (HELD_ADDEND if self.word(slot, 8) else HELD_ZERO) << 32 | addend % WORD,
                    8,
                )
                self.image[at : at + 24], last = bytes(24), slot

    def relocations(self, region):
        place = symbol = 0
        for at in self.rows(region):
            if kind := self.word(at + 8):
                place, symbol = self.near(at, place, 256), self.difference(at + 12, symbol)
                if kind in (self.relative, self.indirect):
                    self.field(at + 16, 0)

    def symbols(self, region):
        name = end = 0
        for at in self.rows(region):
            name = self.near(at, name, 1024, 0xD8000000 if region.address else 0xD0000000)
            if self.word(at + 6, 2):
                end = self.near(at + 8, end, 64) + self.word(at + 16)

    def entries(self, region):
        at, stop = region.start, region.start + region.size
        while stop - at >= 16 and 12 <= (length := self.word(at)) <= stop - at - 4:
            yield at, region.address + at - region.start, length + 4
            at += length + 4

    def frames(self, region):
        commons, end, handlers = [], 0, 0
        for at, here, size in self.entries(region):
            if not (back := self.word(at + 4)):
                commons = [at, *commons[:255]]
                continue
            if back <= len(commons):
                self.put(at + 4, at + 4 - commons[back - 1])
            elif at + 4 - back in commons:
                self.put(at + 4, commons.index(at + 4 - back) + 1)
            end = self.near(at + 8, end - here - 8, 64, here + 8) + here + 8 + self.word(at + 12)
            if size >= 21 and self.image[at + 16] == 4:
                handlers = self.near(at + 17, handlers - here - 17, 4096, here + 17) + here + 17

    def cancel_index(self):
        index, frames = self.first(Holds.FRAME_INDEX), self.first(Holds.FRAMES)
        if not (index and frames):
            return
        rows = [
            ((here + 8 + self.word(at + 8)) % WORD, here)
            for at, here, _ in self.entries(frames)
            if self.word(at + 4)
        ]
        words = (word for row in sorted(rows[: max(index.size - 12, 0) // 8]) for word in row)
        for n, address in enumerate(words):
            at = index.start + 12 + 4 * n
            self.put(at, self.word(at) ^ (address - index.address) % WORD)

    def rising(self, at, latest, base):
        value = self.word(at)
        if value in (0, WORD - 1):
            return latest
        if 0 < (value - latest) % WORD <= 4096:
            return self.difference(at, latest)
        self.field(at, base, MARK)
        return max(value, latest)

    def go_functions(self, region):
        table, stop = region.start, region.start + region.size
        count, names, units, steps, first = (self.word(table + n) for n in (8, 32, 40, 56, 64))
        fixed = {0xFFFFFFF0: 40, 0xFFFFFFF1: 44}.get(self.word(table))
        if not fixed or not 72 <= first <= region.size or count >= (region.size - first) // 8:
            return
        rows, data = table + first, [0] * 8
        at, entry, name, step, unit, line = rows + 8 * count + 4, 0, 0, 0, 0, 0
        for row in range(rows, rows + 8 * count, 8):
            at += (rows - at) % 8
            step_count, data_count = self.word(at + 28), self.word(at + fixed - 1, 1)
            if step_count > 255 or at + fixed + 4 * (step_count + data_count) > stop:
                return
            self.difference(row, entry := self.difference(at, entry))
            self.difference(row + 4, at - rows)
            name = self.rising(at + 4, name, region.address + names)
            unit = self.difference(at + 32, unit)
            line = self.difference(at + 36, line) if fixed == 44 else 0
            for place in (
                at + 16,
                at + 20,
                at + 24,
                *range(at + fixed, at + fixed + 4 * step_count, 4),
            ):
                step = self.rising(place, step, region.address + steps)
            at += fixed + 4 * step_count
            for n in range(data_count):
                data[n % 8], at = self.rising(at, data[n % 8], 0xC0000000), at + 4
        at += 4
        while names <= units <= region.size and at + 12 <= stop:
            name = self.word(at)
            likely = self.word(at - 4) < 32 and 256 <= name < units - names
            likely = likely and not self.image[table + names + name - 1]
            at += 16 if self.field(at, region.address + names, MARK, likely) else 4

    def go_types(self, region):
        def is_name(at):
            if not 16 <= at < region.size - 4:
                return False
            flags, length, first, second = self.image[region.start + at : region.start + at + 4]
            return (
                flags < 16
                and length
                and 32 <= first < 127
                and (second >= 32 if length > 1 else second < 16)
            )

        def is_type(at):
            head = self.image[region.start + at : region.start + at + 24]
            fits = not at % 8 and at + 48 <= region.size
            return fits and 0 < head[21] == head[22] <= 8 and not any(head[4:8])

        since_name = 4
        for slot in self.slots(region):
            if self.pointer(slot, self.layout.is_fixed):
                since_name = 4
                continue
            for at in slot, slot + 4:
                value, since_name = self.word(at), since_name + 1
                is_code = since_name in (2, 3) and 0 < value < len(self.text) and not value % 16
                if not self.field(at, self.text.start, CODE_MARK, is_code):
                    since_name = 0 if (names := is_name(value)) else since_name
                    self.field(at, region.address, TYPE_MARK, names or is_type(value))

    def go_type_links(self, region):
        types = self.first(Holds.GO_TYPES)
        for at in range(region.start, region.start + region.size - 3, 4):
            self.field(at, types.address if types else 0)


def named(masked, places, targets):
    """The names and the distances."""
    name_of, target_of, recent, names, distances = {}, {}, [0] * 32, b"", b""
    for place, target in zip(places, targets, strict=True):
        if target_of.get(name_of.get(target)) == target:
            names += name_of[target].to_bytes(3)
            continue
        hashed = 0
        for byte in masked[max(place - 32, 0) : place + 8]:
            hashed = (hashed + byte + 1) * 0x9E3779B1 % WORD
        name_of[target] = name = (hashed >> 8) % 0xFF0000 + 0x10000
        distance, nearest = min((folded(target - it), n) for n, it in enumerate(recent))
        target_of[name], names = target, names + b"\0"
        distances += numbers(nearest, distance)
        recent.pop(nearest if distance < 8192 else -1)
        recent.insert(0, target)
    return names, distances


def folded(distance):
    return 2 * abs(signed(distance)) - (signed(distance) < 0)


def sample(count, share):
    return [n for n in range(count) if n * 0x9E3779B9 % WORD >> 16 < share]


def spelled(targets, known, fields):
    """The four streams for `fields`, given the set of those that are `known`."""

    def slot(target):
        return target * 0x9E3779B1 % WORD >> 14

    def make_recent(target):
        recent.pop(recent.index(target) if target in recent else -1)
        recent.insert(0, target)

    counts, recent, done = Counter(targets[n] for n in sorted(known)), [0] * 32, 0
    ranks = {target: rank for rank, (target, _) in enumerate(counts.most_common())}
    successors = {slot(targets[n - 1]): targets[n] for n in sorted(known) if n - 1 in known}
    tokens, ranked, near, far = (bytearray() for _ in range(4))
    for field in fields:
        for before in range(max(field - 8, done), field):
            if before in known:
                make_recent(targets[before])
        target, done = targets[field], field + 1
        distances = [folded(target - each) for each in recent]
        nearest = min(
            range(32), key=lambda n: 8 * distances[n].bit_length() + n - 32 * (not distances[n])
        )
        if target == successors.get(slot(recent[0]), 0):
            tokens.append(0)
        elif not (distance := distances[nearest]):
            tokens.append(32 + nearest)
        elif target in ranks and ranks[target].bit_length() < distance.bit_length() + 2:
            tokens.append(1)
            ranked += numbers(ranks[target])
        else:
            tokens.append(64 + nearest)
            near += numbers(distance)[:1]
            far += numbers(distance)[1:]
        successors[slot(recent[0])] = target
        ranks.setdefault(target, len(ranks))
        make_recent(target)
    return tokens, ranked, near, far


def predicted(labels, label_of, known):
    """Each label's new address. `labels` are (old, aligned or None); `known` has some targets."""
    votes = [[0, 0] for _ in labels]
    for field, target in sorted(known.items()):
        if label_of[field] is not None:
            vote = votes[label_of[field]]
            vote[0] = vote[0] if vote[1] else target
            vote[1] += 1 if vote[0] == target else -1
    seen = [(old, target) for (old, _), (target, lead) in zip(labels, votes, strict=True) if lead]
    results = []
    for (old, aligned), (target, lead) in zip(labels, votes, strict=True):
        sides = [it for it in seen if it[0] < old][-1:] + [it for it in seen if it[0] > old][:1]
        moves = [
            (old + new - was) % WORD for was, new in sorted(sides, key=lambda it: abs(it[0] - old))
        ]
        is_settled = aligned is None or (len(moves) == 2 and moves[0] == moves[1])
        results.append(target if lead else [*moves, old][0] if is_settled else aligned)
    return results


def _hash(data, at):
    low, high = struct.unpack_from("<QQ", data, at)
    value = ((low * 0x9E3779B97F4A7C15 % 2**64 >> 7) + high) * 0xD6E8FEB86659FD93 % 2**64
    return (value ^ value >> 32) * 0x9E3779B97F4A7C15 % 2**64


def sketch(masked):
    least = [WORD - 1] * 64
    for value in (_hash(masked, at) for at in range(len(masked) - 15)):
        least[value >> 58] = min(least[value >> 58], (value >> 26) % WORD)
    return least
