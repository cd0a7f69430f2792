"""Programs: real ones from this machine's compiler, and made-up ones for either processor."""

import struct
import subprocess
import tempfile
from functools import cache
from operator import itemgetter
from pathlib import Path
from random import Random

from vsync_cli.views._kernels import find_fields, label_fields, split_program
from vsync_cli.views.codecs.elf_headers import read_program
from vsync_cli.views.programs.pairing import Labelled
from vsync_cli.views.sources import InMemory

X86_64, AARCH64 = 62, 183


@cache
def compiled(edits, *flags, functions=400):
    """A C program. Each edit adds a line to one function, which moves all that follows it."""
    rng, lines = Random(0), ["#include <stdio.h>", "int data[4096];"]
    lines += [f"int f{n}(int);" for n in range(functions)]
    for n in range(functions):
        calls = (
            f"case {k}: x += f{rng.randrange(functions)}(x ^ {rng.getrandbits(9)}); break;"
            for k in range(6)
        )
        added = 'printf("an edit %d", x);' * (n % 97 == 3 and n // 97 < edits)
        lines.append(
            f"int f{n}(int x) {{ {added} switch (x) {{ {' '.join(calls)} }} "
            f'puts("text {rng.random()}"); return x + data[{rng.randrange(4096)}]; }}'
        )
    lines.append(f"int (*table[])(int) = {{{', '.join(f'f{n}' for n in range(functions))}}};")
    lines.append("int main(int count, char **words) { return table[count](count) + !words; }")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.c").write_text("\n".join(lines))
        command = ["cc", f"-ffile-prefix-map={folder}=.", *flags, "a.c", "-o", "a"]
        subprocess.run(command, cwd=folder, check=True)
        return Path(folder, "a").read_bytes()


def elf(machine, sections, *, is_fixed=False, base=0):
    """An ELF file of sections, each (name, type, flags, contents), loaded at `base` + its place."""
    body, rows, names, loaded = bytearray(128), [bytes(64)], b"\0", 0
    for name, kind, flags, data in [*sections, (".shstrtab", 3, 0, None)]:
        body += bytes(-len(body) % 8)
        row = len(names), kind, flags, (base + len(body)) * bool(flags & 2), len(body)
        names += name.encode() + b"\0"
        body += (data := names if data is None else data)
        rows.append(struct.pack("<IIQQQQ24x", *row, len(data)))
        loaded = len(body) if flags & 2 else loaded
    tables = 64, len(body), 0, 64, 56, 1, 64, len(rows), len(rows) - 1
    header = struct.pack(
        "<7s9xHHIQQQIHHHHHH", b"\x7fELF\2\1\1", 3 - is_fixed, machine, 1, 0, *tables
    )
    body[:120] = header + struct.pack("<IIQQQQQQ", 1, 7, 0, base, base, loaded, loaded, 8)
    return bytes(body) + b"".join(rows)


@cache
def made_up_program(seed, functions, machine=X86_64, edits=0):
    """Functions that call each other and load addresses. An edit lengthens one of them."""
    rng = Random(seed)
    plans = [[rng.getrandbits(32) for _ in range(rng.randint(12, 20))] for _ in range(functions)]
    for n in range(edits):
        plans[(2 * n + 1) * functions // (2 * edits)] += [2, 6, 10]
    starts, code = [128], bytearray()
    for plan in plans:
        starts.append(starts[-1] + 8 * len(plan))
    for step in (step for plan in plans for step in plan):
        here, target = 128 + len(code), starts[(step >> 8) % functions]
        code += _instructions(machine, step, here, target)
    return elf(machine, [(".text", 1, 6, code), (".rodata", 1, 2, rng.randbytes(999))])


def _instructions(machine, step, here, target):
    """Eight bytes: a call, the load of an address, or work that has no address."""
    if machine == X86_64:
        return [
            struct.pack("<Bi3B", 0xE8, target - here - 5, 0x83, 0xC0, step >> 24),
            struct.pack("<3BiB", 0x48, 0x8D, 0x3D, target - here - 7, 0x50),
            struct.pack("<BI3B", 0x35, step, 0x48, 0x89, 0xC7),
        ][min(step % 4, 2)]
    pages, work = (target >> 12) - (here >> 12), 0xD2800000 | step >> 16 << 5 | 1
    page = 0x90000000 | (pages & 3) << 29 | (pages >> 2 & 0x7FFFF) << 5
    return [
        struct.pack("<II", 0x94000000 | (target - here) // 4 % 2**26, work),
        struct.pack("<II", page, 0x91000000 | target % 4096 << 10),
        struct.pack("<II", work, 0xD65F03C0),
    ][min(step % 4, 2)]


def with_every_region(seed):
    """A short file with a section of each kind, whose contents are near enough to real ones."""
    rng, machine, is_fixed = Random(seed), (X86_64, AARCH64)[seed % 2], seed & 2 > 0
    base = 0x400000 * is_fixed
    steps = (
        _instructions(machine, rng.getrandbits(32), 128 + 8 * n, rng.randrange(9000))
        for n in range(20)
    )
    code = b"".join(steps) + rng.randbytes(160)
    if machine == X86_64:
        code = (
            struct.pack("<BIBiBi", 0xBF, base + 200, 0xE9, 9000, 0xE9, 9).ljust(24, b"\x90")
            + code[:-24]
        )
    constants, variables, frames = base + 448, base + 512, base + 576
    cases = struct.pack("<8i", *(128 + 9 * n - 448 for n in range(8)))
    pointers = [base + rng.randrange(128, 448) for _ in range(8)]
    relative = 8 if machine == X86_64 else 1027
    relocations = [(variables + 8 * n, relative, pointers[n]) for n in (0, 1, 4, 2)]
    relocations += [(constants, 6 | 3 << 32, 0), (base + 2000, relative, 7)]
    common = struct.pack("<II8x", 12, 0)
    entries = [(16 + 24 * n, base + 128 + 40 * n + 99 * (n == 2)) for n in range(4)]
    unwinding = (
        struct.pack("<IIiIBi3x", 20, at + 4, to - frames - at - 8, 40, 4, 900 - at)
        for at, to in entries
    )
    index = b"".join(
        struct.pack("<ii", to - frames - 112, at - 112)
        for at, to in sorted(entries, key=itemgetter(1))
    )
    symbols = b"".join(
        struct.pack("<IBBHQQ", 9 * n, 18, 0, n % 3, it, 16) for n, it in enumerate(pointers)
    )
    sections = [
        (".text", 1, 6, code),
        (".rodata", 1, 2, cases + struct.pack("<4Q", *pointers[:4])),
        (".data", 1, 3, struct.pack("<8Q", *(it * (n != 1) for n, it in enumerate(pointers)))),
        (".eh_frame", 1, 2, common + b"".join(unwinding)),
        (".eh_frame_hdr", 1, 2, bytes(12) + index),
        (".rela.dyn", 4, 2, b"".join(struct.pack("<3Q", *each) for each in relocations)),
        (".got.plt", 1, 3, struct.pack("<4Q", *pointers[4:])),
        (".gopclntab", 1, 2, _go_functions(rng, seed & 4)),
        (".data.rel.ro", 1, 3, _go_types(pointers[0])),
        (".data.rel.ro.typelink", 1, 3, struct.pack("<3I", 8, 24, 16)),
        (".comment", 1, 0, b"between"),
        (".symtab", 2, 0, symbols),
    ]
    return elf(machine, sections, is_fixed=is_fixed, base=base)


def _go_functions(rng, has_lines):
    names, rows, functions = b"name\0" * 64, b"", b""
    for n in range(3):
        rows += struct.pack("<II", 32 * n, 32 + len(functions))
        steps = (rng.choice([0, 9 * n + 5, 3]) for _ in range(3))
        functions += struct.pack("<9I", 32 * n, 5 * n, 8, 0, *steps, 1, n)
        functions += struct.pack("<I", 10 * n) * bool(has_lines) + b"\0\0\0\2"
        functions += struct.pack("<3I", 7 * n, 2**32 - 1, rng.choice([8 * n, 70_000]))
        functions += bytes(-len(functions) % 8)
    offsets = 72, 72 + len(names), 0, 72 + len(names), 72 + len(names)
    header = struct.pack("<II8Q", 0xFFFFFFF0 + bool(has_lines), 0, 3, 0, 0, *offsets)
    return header + names + rows + bytes(8) + functions + struct.pack("<4I", 0, 300, 7, 7) * 3


def _go_types(pointer):
    """A name at 16, a type at 24, and a method."""
    described = struct.pack("<QQI4BQQII", 8, 8, 0x1234567, 0, 8, 8, 25, pointer, 0, 16, 24)
    return bytes(16) + b"\1\4Name\0\0" + described + struct.pack("<4I", 16, 24, 32, 2**32 - 1)


def split(program):
    """A program as `label_fields` takes it, and its targets."""
    layout, loaded, symbols = read_program(InMemory(program), 0, len(program))
    image, layout = program[:loaded] + program[symbols.start : symbols.stop], layout.for_kernels()
    masked, targets = split_program(image, layout)
    return (masked, layout, *find_fields(masked, layout)), targets


def labelled_pair(old, new):
    """A new program's fields as the receiver labels them, and their true targets."""
    fields, targets = split(new)
    return Labelled(*label_fields(*split(old), fields)), targets
