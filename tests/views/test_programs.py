"""A program splits as its twin does, and joins again exactly or is left as it is."""

import platform
import re
import shutil
import struct
import subprocess
import sys
from array import array
from contextlib import suppress
from pathlib import Path
from random import Random

import pytest

from tests.views import program_twins
from tests.views.programs import (
    AARCH64,
    X86_64,
    compiled,
    elf,
    made_up_program,
    split,
    with_every_region,
)
from tests.views.samples import TODAY, Held, members, opened, tarred, view_of
from vsync_cli.views._kernels import (
    find_fields,
    join_program,
    read_names,
    sketch_program,
    split_program,
    write_names,
)
from vsync_cli.views.codecs import elf_headers
from vsync_cli.views.programs.layout import Holds
from vsync_cli.views.repacking import repack
from vsync_cli.views.sources import BadView, NoView
from vsync_cli.views.unpacking import Withheld

MACHINES = pytest.mark.parametrize("machine", [X86_64, AARCH64])
FLAGS = pytest.mark.parametrize(
    "flags", [("-O1", "-pie", "-fPIE"), ("-O1", "-no-pie", "-fno-pie")], ids=["moved", "fixed"]
)


def image_of(program):
    layout, loaded, symbols = elf_headers.read_program(Held(program), 0, len(program))
    return program[:loaded] + program[symbols.start : symbols.stop], layout


def assert_splits_as_its_twin(image, layout):
    twin, given = program_twins.Split(image, layout), layout.for_kernels()
    masked, targets = split_program(image, given)
    assert masked == twin.image
    assert list(array("I", targets)) == [target for _, target in twin.fields]
    assert list(array("I", find_fields(masked, given)[0])) == [at for at, _ in twin.fields]
    assert join_program(masked, given, targets) == image
    program = masked, given, *find_fields(masked, given)
    streams = write_names(program, targets)
    assert streams == program_twins.named(masked, array("I", program[2]), array("I", targets))
    assert read_names(program, *streams) == targets
    return {
        each.holds
        for each in layout.regions
        for at, _ in twin.fields
        if 0 <= at - each.start < each.size
    }


def test_every_kind_of_region_splits_as_its_twin_does():
    found = [assert_splits_as_its_twin(*image_of(with_every_region(seed))) for seed in range(8)]
    assert set().union(*found) == set(Holds) - {Holds.FRAME_INDEX, Holds.OTHER}


@pytest.mark.parametrize("seed", range(8))
def test_a_damaged_image_splits_as_its_twin_does(seed):
    rng, (sound, layout) = Random(seed), image_of(with_every_region(seed))
    for _ in range(25):
        image = bytearray(sound)
        for at in rng.sample(range(len(image)), 12):
            image[at] = rng.choice([0, 1, 255, rng.randrange(256)])
        assert_splits_as_its_twin(bytes(image), layout)


@MACHINES
@pytest.mark.parametrize("is_fixed", [False, True])
def test_noise_as_code_splits_as_its_twin_does(machine, is_fixed):
    code = Random(machine).randbytes(40_000) + struct.pack("<BI", 0xE9, program_twins.MARK) * 9
    assert_splits_as_its_twin(*image_of(elf(machine, [(".text", 1, 6, code)], is_fixed=is_fixed)))


@FLAGS
def test_a_compilers_program_splits_as_its_twin_does(flags):
    assert Holds.CODE in assert_splits_as_its_twin(*image_of(compiled(0, *flags, functions=40)))


@pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("objdump"), reason="needs objdump for x86-64"
)
def test_the_calls_and_operands_are_those_that_objdump_finds(tmp_path):
    (tmp_path / "a").write_bytes(program := compiled(0, "-O1", "-pie", "-fPIE", functions=40))
    command = ["objdump", "-d", "--no-show-raw-insn", tmp_path / "a"]
    listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    expected = [int(it, 16) for it in re.findall(r"(?:call +|\(%rip\).*# )([0-9a-f]+) <", listing)]
    (_, _, _, kinds), targets = split(program)
    assert [
        it for it, kind in zip(array("I", targets), kinds, strict=True) if kind in (0, 2)
    ] == expected


@MACHINES
def test_code_that_only_moved_is_masked_alike(machine):
    old, new = (split(made_up_program(0, 200, machine, edits))[0][0] for edits in (0, 1))
    assert old[128:9000] == new[128:9000] and old[-9000:] == new[-9000:]


def test_the_unwinding_index_and_folded_relocations_are_masked_as_zeros():
    image, layout = image_of(compiled(0, "-O1", "-pie", "-fPIE", functions=40))
    masked, _ = split_program(image, layout.for_kernels())
    index, table = (
        next(it for it in layout.regions if it.holds == holds)
        for holds in (Holds.FRAME_INDEX, Holds.RELOCATIONS)
    )
    assert not any(masked[index.start + 12 : index.start + index.size])
    assert not any(masked[table.start : table.start + 40 * 24])


def test_the_sketch_agrees_with_its_twin():
    data = Random(0).randbytes(3000)
    assert list(array("I", sketch_program(data))) == program_twins.sketch(data)


def test_the_sketches_of_unlike_programs_differ_although_both_have_sparse_tables():
    table = b"".join(value.to_bytes(24, "little") for value in range(256))
    one, other = (
        set(array("I", sketch_program(table + Random(n).randbytes(50_000)))) for n in (1, 2)
    )
    assert len(one) == 64 and len(one & other) < 16


@pytest.mark.skipif(sys.platform != "linux", reason="needs ELF files")
def test_this_python_comes_back():
    program = Path(sys.executable).resolve().read_bytes()
    assert program[: members(program)[0].stop] not in opened(tarred(program))


@MACHINES
def test_a_program_with_no_table_of_sections_is_split_by_its_segments(machine):
    program = made_up_program(0, 200, machine)
    stripped = program[:58] + bytes(6) + program[64:]
    assert len(split(stripped)[1]) >= 0.99 * len(split(program)[1])
    opened(stripped)


def test_withheld_addresses_are_needed_to_repack():
    program, withheld = made_up_program(0, 200), Withheld(10_000)
    view = view_of(program, withheld=withheld)
    (targets,) = withheld.by_place.values()
    assert len(view) < len(view_of(program)) - len(targets) // 4
    assert b"".join(repack([view], len(program), TODAY, [targets])) == program
    for wrong in [], [targets[4:]], [targets + bytes(4)]:
        with pytest.raises(BadView):
            list(repack([view], len(program), TODAY, wrong))


def test_a_program_that_would_not_join_exactly_is_left_as_it_is():
    lookalike = struct.pack("<II", 7, program_twins.HELD_ZERO)
    sections = [
        (".text", 1, 6, bytes(5000)),
        (".data", 1, 3, lookalike),
        (".rela", 4, 2, bytes(24)),
    ]
    program = elf(X86_64, sections)
    assert members(program) and program in opened(program)


@pytest.mark.parametrize(
    ("at", "replacement"),
    [(4, b"\1"), (5, b"\2"), (16, b"\1"), (18, b"\3"), (54, b"\0"), (96, b"\xff" * 8)],
    ids=["32 bits", "big-endian", "object", "i386", "odd segments", "past the end"],
)
def test_other_elf_files_are_left_as_they_are(at, replacement):
    program = made_up_program(0, 200)
    assert not members(program[:at] + replacement + program[at + len(replacement) :])


def test_a_program_past_the_limit_is_left_as_it_is(monkeypatch):
    monkeypatch.setattr(elf_headers, "MOST_IMAGE", 20_000)
    assert [len(members(made_up_program(0, functions))) for functions in (100, 200)] == [1, 0]


def test_a_program_with_damaged_headers_comes_back_or_is_left_as_it_is():
    rng, sound = Random(0), made_up_program(0, 40)
    for at in *range(7, 120), *range(-256, 0):
        program = bytearray(sound)
        program[at] = rng.choice([0, 1, 255, rng.randrange(256)])
        with suppress(NoView):
            opened(bytes(program))
