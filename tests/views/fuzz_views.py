"""Fuzzes views with atheris, guided by the coverage of both the Python and the C.

The extension is built afresh by clang under AddressSanitizer and UBSan, which end the run at any
finding. A file must round-trip or raise NoView, and a view may raise BadView; nothing else may
happen.
"""

import argparse
import importlib.util
import lzma
import os
import subprocess
import sys
import sysconfig
import tempfile
import zlib
from contextlib import suppress
from functools import cache
from itertools import cycle
from pathlib import Path

import atheris

ROOT = Path(__file__).parents[2]
NAME = "vsync_cli.views._kernels"
PATIENCE = 20  # seconds for one input
LONGEST = 4096  # of an input; a repeat in `archives` takes its contents past the window
GOALS = (1, 40, 300, 5000, 70_000)  # small ones reach the code between segments, and buffers' ends


def archives(given):
    """Four bytes of settings, then a file, a bare stream, or contents for zlib to compress."""

    from tests.views.encoders import by_zlib
    from tests.views.samples import TODAY, Held, members, round_trip, view_of
    from vsync_cli.views.codec import FIRST_TERMS
    from vsync_cli.views.deflate.methods import is_method
    from vsync_cli.views.glance import glance
    from vsync_cli.views.registry import XZ
    from vsync_cli.views.sources import NoView

    (shape, method, goal, how), data = given[:4].ljust(4), given[4:]
    goal = GOALS[goal % len(GOALS)]
    if shape % 4 == 1:
        data = b"\x1f\x8b\x08" + bytes(7) + data + bytes(8)
    elif shape % 4 == 2:
        if shape == 254 and how < 60:
            data, goal = b"".join(data[n:] for n in range(40)), max(goal, 5000)
        data = by_zlib(data, how % 10, 1 + shape // 4 % 9, how // 10 % (zlib.Z_FIXED + 1))
    glance(Held(data))
    # An xz stream may truly not come back, which only a digest shows.
    terms = FIRST_TERMS if shape & 8 else TODAY._replace(codecs=TODAY.codecs - {XZ.id})
    with suppress(NoView):
        keys = {member.key for member in members(data, terms)[how % 2 :]} if shape & 4 else None
        if shape == 247:
            view_of(data, terms=terms, is_basis=True)
        round_trip(data, method if is_method(method) else None, keys, terms, goal=goal)


def xz_streams(given):
    """A stream, whose footer's CRC is mended so that its index and blocks are reached."""
    from tests.views.samples import TODAY, view_of
    from vsync_cli.views.repacking import repack
    from vsync_cli.views.sources import BadView, NoView

    data = given[:-12] + zlib.crc32(given[-8:-2]).to_bytes(4, "little") + given[-8:]
    with suppress(NoView, BadView):
        assert sum(map(len, repack([view_of(data, terms=TODAY)], len(data), TODAY))) == len(data)


def programs(given):
    """An ELF file. It must come back, and its image must do as a masked one too."""
    from tests.views.samples import Held, opened
    from vsync_cli.views import _kernels
    from vsync_cli.views.codecs.elf_headers import read_program
    from vsync_cli.views.sources import NoView

    with suppress(NoView):
        layout, loaded, symbols = read_program(Held(given), 0, len(given))
        image, layout = given[:loaded] + given[symbols.start : symbols.stop], layout.for_kernels()
        places, kinds = _kernels.find_fields(image, layout)
        assert _kernels.join_program(image, layout, places) is not None
        masked, targets = _kernels.split_program(image, layout)
        old = masked, layout, *_kernels.find_fields(masked, layout)
        if len(old[2]) == len(targets):
            labelled = _kernels.label_fields(old, targets, (image, layout, places, kinds))
            _kernels.FieldList(places).predict(0, *labelled)
            assert _kernels.read_names(old, *_kernels.write_names(old, targets)) == targets
        _kernels.read_names((image, layout, places, kinds), given, given[::-1])
        _kernels.sketch_program(image)
        opened(given)


@cache
def exchange():
    """A new program's labelled fields and its targets."""
    from tests.views.programs import labelled_pair, made_up_program

    return labelled_pair(made_up_program(0, 120), made_up_program(0, 120, edits=9))


def addresses(given):
    """A byte that says which message of an exchange is replaced, and then that message."""
    from vsync_cli.views.programs.asking import AddressAsker
    from vsync_cli.views.programs.passes import AddressAnswerer
    from vsync_cli.views.sources import BadView

    (labelled, targets), turn = exchange(), given[0] if given else 0
    asker, answerer = AddressAsker([labelled], 30), AddressAnswerer([targets])
    with suppress(BadView):
        while request := asker.ask():
            answer = answerer.answer(given[1:] if turn == 0 else request)
            asker.hear(given[1:] if turn == 1 else answer)
            turn -= 2


def views(given):
    """Two bytes of size, then a view."""
    from tests.views.samples import TODAY
    from vsync_cli.views.repacking import repack
    from vsync_cli.views.sources import BadView

    size, half = int.from_bytes(given[:2], "little"), 2 + len(given) // 2
    with suppress(BadView):
        assert sum(map(len, repack([given[2:half], given[half:]], size, TODAY))) == size


def xz_seeds():
    from tests.views.samples import medley

    small = {"id": lzma.FILTER_LZMA2, "dict_size": 1 << 12}
    for seed, first in enumerate([[], [{"id": lzma.FILTER_X86}], [{"id": lzma.FILTER_DELTA}]]):
        yield lzma.compress(medley(seed, 300), filters=[*first, small], check=[0, 1, 10][seed])
    command = ["xz", "-T2", "--block-size=99", "--lzma2=dict=4096"]
    yield subprocess.run(command, input=medley(0, 400), capture_output=True, check=True).stdout


def program_seeds():
    from tests.views.programs import with_every_region

    return map(with_every_region, range(16))


def address_seeds():
    from vsync_cli.views.programs.asking import AddressAsker
    from vsync_cli.views.programs.passes import AddressAnswerer

    labelled, targets = exchange()
    asker, answerer, turn = AddressAsker([labelled], 30), AddressAnswerer([targets]), 0
    while request := asker.ask():
        asker.hear(answer := answerer.answer(request))
        yield from (bytes([turn]) + request, bytes([turn + 1]) + answer)
        turn += 2


def seeds(target):
    import zipfile

    from tests.views import twins
    from tests.views.encoders import by_zlib
    from tests.views.samples import TODAY, medley, tarred, view_of, zipped
    from vsync_cli.views.deflate.methods import GO_METHODS, TOKENS, in_chunks, plain

    if own := {xz_streams: xz_seeds, programs: program_seeds, addresses: address_seeds}.get(target):
        yield from own()
        return
    for packed in (*xz_seeds(), *program_seeds()) if target is views else ():
        yield len(packed).to_bytes(2, "little") + view_of(packed, terms=TODAY)
    own = twins.predicted_block([1, 2, 2, 3, (258, 1)])._replace(tokens=[3, (258, 1)])
    odd = twins.deflate([twins.Block(0, [7], padding=5), own, own], padding=1)
    for seed in range(27):
        data, level = medley(seed, 90 + 40 * seed), 1 + seed % 9
        zipfile.ZIP64_LIMIT = 2**31 if seed % 2 else 10
        method = [TOKENS, plain(level), in_chunks(plain(10 - level, 2))][seed // 9]
        method = GO_METHODS[seed % 7] if seed % 3 == 1 else method
        for packed in (
            by_zlib(data, level, 1) + by_zlib(data[:30], 0),
            b"\x1f\x8b\x08\x1e" + bytes(6) + b"\1\0xn\0c\0cc" + odd + bytes(8),
            zipped([data, data[:50], b"a"], (level, 0, None), seed % 3 == 0, seed % 2 == 0),
            by_zlib(tarred(zlib.compress(data), zipped([data], zip64=True))[:2800], level),
        ):
            if target is archives:
                yield bytes([[247, 8, 0, 0, 4][seed % 5], method, seed, 0]) + packed
            else:
                yield len(packed).to_bytes(2, "little") + view_of(
                    packed, method, terms=TODAY, goal=300
                )
        if target is archives:
            yield bytes([30, method, seed, level]) + data
            if seed in (1, 10, 22, 25):
                yield bytes([254, method, seed, level]) + medley(seed, 3800)


def build(library):
    flags = "-shared -fPIC -std=c11 -O2 -g -fno-sanitize-recover=all -DPy_LIMITED_API=0x030B0000"
    flags += " -fsanitize=address,undefined,fuzzer-no-link"
    flags += " -fno-sanitize-coverage=trace-cmp"  # in the matcher's loops it takes most of the time
    sources = sorted(ROOT.glob("vsync_cli/views/**/*.c"))
    include = f"-I{sysconfig.get_path('include')}"
    subprocess.run(["clang", *flags.split(), include, *sources, "-o", library], check=True)


def fit_to_short_inputs():
    """Under ASan, allocating the kernels' buffers would take most of each run."""
    from vsync_cli.views import _kernels
    from vsync_cli.views.codecs import elf_program, xz_stream
    from vsync_cli.views.deflate import choosing, streams

    rebuilders = cycle([_kernels.Rebuilder() for _ in range(5)])
    inflaters = cache(lambda *settings: cycle([_kernels.Inflater(*settings) for _ in range(6)]))

    def restarted():
        rebuilder = next(rebuilders)
        assert rebuilder.write(15, b"", b"", b"") is None
        return rebuilder

    streams.Rebuilder = restarted
    streams.Inflater = choosing.Inflater = lambda *settings: next(inflaters(*settings))
    elf_program.LEAST_IMAGE, xz_stream.MOST_DICTIONARY = 0, 1 << 16


def fuzz(target, library, seconds):
    spec = importlib.util.spec_from_file_location(NAME, library)
    sys.modules[NAME] = importlib.util.module_from_spec(spec)
    with atheris.instrument_imports(include=["vsync_cli.views"]):
        for path in ROOT.glob("vsync_cli/views/**/[!_]*.py"):
            importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    fit_to_short_inputs()
    corpus = library.with_name(target.__name__)
    corpus.mkdir()
    for index, seed in enumerate(seeds(target)):
        (corpus / str(index)).write_bytes(seed)
    options = f"-max_total_time={seconds} -timeout={PATIENCE} -max_len={LONGEST} -seed=1"
    options += " -entropic_scale_per_exec_time=1"  # else the few long inputs take all the time
    findings = f"-artifact_prefix={tempfile.gettempdir()}/fuzz-views-"
    atheris.Setup([sys.argv[0], *options.split(), findings, str(corpus)], target)
    atheris.Fuzz()


def main():
    targets = {
        target.__name__: target for target in (archives, xz_streams, programs, addresses, views)
    }
    parser = argparse.ArgumentParser(prog="scripts/fuzz-views", description=__doc__)
    parser.add_argument("--target", choices=targets, help="only this one")
    parser.add_argument("--seconds", type=int, default=600, help="for each target")
    parser.add_argument("--library", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.library:
        fuzz(targets[given.target], given.library, given.seconds)
    sanitized = os.environ | {
        "LD_PRELOAD": str(Path(atheris.path(), "asan_with_fuzzer.so")),
        "ASAN_OPTIONS": "detect_leaks=0:quarantine_size_mb=64",  # Python frees little at exit
        "PYTHONMALLOC": "malloc",  # so that a read past a short bytes object is seen
    }
    with tempfile.TemporaryDirectory() as folder:
        build(library := Path(folder, "_kernels.so"))
        for name in [given.target] if given.target else targets:
            options = [f"--target={name}", f"--seconds={given.seconds}", f"--library={library}"]
            command = [sys.executable, "-m", "tests.views.fuzz_views", *options]
            if status := subprocess.run(command, env=sanitized, check=False).returncode:
                sys.exit(status)


if __name__ == "__main__":
    main()
