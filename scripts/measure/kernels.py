"""Times each kernel on both paths, beside a plain scan of the same memory."""

from array import array
from collections.abc import Callable, Iterator
from random import Random
from timeit import repeat

from vsync_cli.codes import _kernels, anchor, reed_solomon, splice, vt
from vsync_cli.codes.hamming import Sketcher, Strata
from vsync_cli.codes.interleaving import Interleaving
from vsync_cli.codes.tape import open_tape

SIZE = 1 << 16  # a typical piece
LONG = 1 << 22

Case = tuple[str, int, Callable[[], object]]  # its name, the bytes that it covers, and its call


def cases() -> Iterator[Case]:
    long = Random(1).randbytes(LONG).replace(b"\0", b"\1")
    data, other = long[:SIZE], long[SIZE : 2 * SIZE]
    tape = open_tape(lambda start, stop: long[start:stop], LONG, 1)
    form, syndrome = anchor.form(0x9E3779B97F4A7C15, 24, 48, 8), vt.byte_syndrome(data)
    errors = [(at, 1) for at in range(0, 16_000, 2000)]
    wrong = reed_solomon.syndromes(reed_solomon.corrected(bytes(SIZE), errors), 0, 16)
    absent = list(zip(array("Q", range(100)), range(100), strict=True))
    yield "plain scan (memchr)", SIZE, lambda: data.find(0)
    yield "check", SIZE, lambda: tape.check_of(data, 0)
    yield "anchor, nearby", SIZE, lambda: tape.nearest(form, 0, SIZE, SIZE // 2)
    yield "anchors, everywhere", LONG, lambda: anchor.search(tape, form, absent)
    yield "VT syndrome", SIZE, lambda: vt.byte_syndrome(data)
    yield "VT mend", SIZE, lambda: vt.mend_bytes(data[:-1], SIZE, syndrome)
    yield "splice parities", SIZE, lambda: splice.parities(data, 6)
    yield "splice slide", SIZE, lambda: splice.mend(tape, data, other, b"parity", 0, 0, 48)
    yield "16 Reed-Solomon syndromes", SIZE, lambda: reed_solomon.syndromes(data, 0, 16)
    yield "search for 8 errors", SIZE, lambda: reed_solomon.errors(wrong, SIZE)
    codewords, sketcher = Interleaving(1, LONG, 64), Sketcher(Strata(10, (1024, 1), 6), 1)
    yield "32 interleaved syndromes", LONG, lambda: codewords.syndromes([long], range(64), 0, 32)
    yield "Hamming estimator", SIZE, lambda: sketcher.finish(data)


def table() -> Iterator[str]:
    """In GB a second, and as a multiple of the scan's time."""
    yield "| kernel | vector, GB/s | times the scan | portable, GB/s | times the scan |"
    yield "|---|--:|--:|--:|--:|"
    scan = 0.0
    for name, size, kernel in cases():
        cells = []
        for vector in True, False:
            if _kernels.vectorize(vector)[0] != vector:
                cells += ["none", ""]
                continue
            calls = LONG // size
            speed = size * calls / min(repeat(kernel, number=calls, repeat=5)) / 1e9
            scan = scan or speed
            cells += [f"{speed:.2f}", f"{scan / speed:.0f}"]
        yield "| " + " | ".join([name, *cells]) + " |"
