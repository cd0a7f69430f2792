"""Counts each kernel's instructions on each path. Runs under QEMU, with instruction_counter.c."""

import os
import sys
import tempfile
from array import array
from collections.abc import Callable, Iterator
from random import Random

from scripts.measure.kernels import SIZE, Case, cases
from vsync_cli.codes import _kernels, align, anchor, digest_tree, ladder
from vsync_cli.codes.tape import GRAIN, Tape, open_tape

TALLY = 777  # the descriptor that the plugin watches
PATHS = {"portable": (False, False), "NEON alone": (True, False), "vector": (True, True)}


def _tape_of(data: bytes) -> Tape:
    return open_tape(lambda start, stop: data[start:stop], len(data), 1)


def _more_cases() -> Iterator[Case]:
    size, step = 16 * SIZE, 1024
    data, other = Random(2).randbytes(size), Random(3).randbytes(size)
    new, unlike = _tape_of(data), _tape_of(other)
    old = _tape_of(b"".join(data[at : at + 4000] + b"more" for at in range(0, size, 4000)))
    form, wide = (anchor.form(0x9E3779B97F4A7C15, span, 32, 8) for span in (24, 256))
    checks, anchors = new.checks(0, size, step), new.anchors(form, step, size, step)
    clues = align.Clues(0, size, step, 20, array("Q", checks), 0, array("Q", anchors), form)
    edges = 0, align.SURE, 0, align.GUESSED
    shape = ladder.Shape(1, size, 8, 2, (ladder.blocks(size, 8), *[100] * 7))
    cells, guide = ladder.cells(new, shape), bytes(24)

    def descent(tape: Tape) -> _kernels.Descent:
        return _kernels.Descent(tape, shape.for_kernel(), cells, guide)

    lost = descent(unlike)
    lost.match(32, 1024)
    yield "anchor of 256 bytes, nearby", size, lambda: new.nearest(wide, 1, size // 2, size // 2)
    yield "sums of grains", size, lambda: new.grain_sums(data, GRAIN)
    yield "checks of 1 KB parts", size, lambda: new.checks(0, size, step)
    yield "sweep, an edit in 4 KB", size, lambda: align.sweep(old, clues, edges, 1024)
    yield "gauge, 4 lengths", size, lambda: _kernels.Gauge(1, 4, 8, 9).feed(data)
    yield "ladder, with codes", size, lambda: ladder.cells(new, shape)
    yield "descent, all matching", size, lambda: descent(new).match(32, 1024)
    yield "block search", size, lambda: lost.search(True)
    yield "digest's branches", size, lambda: digest_tree.branches(data, 0, SIZE)


def _executed() -> int:
    if not (count := os.pread(TALLY, 8, 0)):
        sys.exit("Nothing counts instructions here. Run scripts/check-arm count.")
    return int.from_bytes(count, sys.byteorder)


def _cost(kernel: Callable[[], object]) -> int:
    kernel()  # fills the tapes' caches
    before = _executed()
    kernel()
    return _executed() - before


def table() -> Iterator[str]:
    """In instructions a byte."""
    paths = {name: path for name, path in PATHS.items() if _kernels.vectorize(*path) == path}
    yield "| " + " | ".join(["kernel", *paths]) + " |"
    yield "|---|" + "--:|" * len(paths)
    for name, size, kernel in *cases(), *_more_cases():
        cells = []
        for path in paths.values():
            _kernels.vectorize(*path)
            cells.append(f"{_cost(kernel) / size:.2f}")
        yield "| " + " | ".join([name, *cells]) + " |"


if __name__ == "__main__":
    with tempfile.TemporaryFile() as tally:
        os.dup2(tally.fileno(), TALLY)
        print(*table(), sep="\n")
