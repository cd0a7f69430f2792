"""Reads the headers of an ELF executable or library, of 64 bits, for x86-64 or aarch64.

A program's *image* is its loaded part, followed by its table of symbols if it has one. What lies
between those in the file, mostly debug sections, is no part of it.
"""

from collections.abc import Iterator
from struct import Struct

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.views.programs.layout import (
    MOST_IMAGE,
    MOST_REGIONS,
    WORD,
    Holds,
    Layout,
    Machine,
    Region,
)
from vsync_cli.views.sources import NoView, Source, read_exactly

# The file's type and machine, where its two tables are, their rows' sizes and counts, the names.
HEADER = Struct("<16xHH12xQQ6xHHHHH")
SEGMENT = Struct("<IIQQ8xQQ8x")
SECTION = Struct("<IIQQQQ24x")
MOST_SECTIONS, MOST_NAMES = 1024, 1 << 16

_MACHINES = {62: Machine.X86_64, 183: Machine.AARCH64}
_EXECUTABLE, _SHARED = 2, 3  # types of file
_LOAD, _RUNS, _CHANGES = 1, 1, 2  # a type of segment, and two of its flags
_SYMTAB, _NOBITS, _RELR = 2, 8, 19  # types of section
_WRITE, _ALLOC, _EXECUTE = 1, 2, 4  # and their flags
_BY_TYPE = {4: Holds.RELOCATIONS, 6: Holds.POINTERS, 11: Holds.SYMBOLS}
_DATA_TYPES = 1, 14, 15, 16  # a program's own bytes, and its arrays of functions to call
_BY_NAME = {
    b".eh_frame": Holds.FRAMES,
    b".eh_frame_hdr": Holds.FRAME_INDEX,
    b".gcc_except_table": Holds.OTHER,
    b".got.plt": Holds.POINTERS,
    b".gopclntab": Holds.GO_FUNCTIONS,
    b".data.rel.ro.gopclntab": Holds.GO_FUNCTIONS,
    b".typelink": Holds.GO_TYPE_LINKS,
    b".data.rel.ro.typelink": Holds.GO_TYPE_LINKS,
}
_GO_TYPES = {b".typelink": b".rodata", b".data.rel.ro.typelink": b".data.rel.ro"}  # by their links
_MERGED = Holds.CONSTANTS, Holds.VARIABLES, Holds.POINTERS, Holds.OTHER


class Program(NamedTuple):
    """Places count from the start of the ELF file."""

    layout: Layout
    loaded: int  # where its loaded part ends
    symbols: range  # of the file; empty, at `loaded`, if there are none


class _Segment(NamedTuple):
    type: int
    flags: int
    start: int
    address: int
    size: int
    size_in_memory: int


class _Section(NamedTuple):
    name: bytes
    type: int
    flags: int
    address: int
    start: int
    size: int


def read_program(source: Source, at: int, stop: int) -> Program:
    """Return the program that begins at `at` and ends by `stop`. Raises NoView."""

    def read(start: int, size: int) -> bytes:
        if at + start + size > stop:
            raise NoView("the ELF file is cut")
        return read_exactly(source, at + start, at + start + size)

    kind, machine, segments_at, sections_at, *tables = HEADER.unpack(read(0, HEADER.size))
    segment_size, segment_count, section_size, section_count, names_index = tables
    if kind not in (_EXECUTABLE, _SHARED) or machine not in _MACHINES:
        raise NoView("the ELF file is no program, or is for another processor")
    if segment_size != SEGMENT.size or segment_count > MOST_REGIONS:
        raise NoView("the ELF file's segments are unusual")
    rows = SEGMENT.iter_unpack(read(segments_at, segment_count * SEGMENT.size))
    segments = [each for each in map(_Segment._make, rows) if each.type == _LOAD]
    if not segments:
        raise NoView("the ELF file loads nothing")
    loaded = max(each.start + each.size for each in segments)

    sections = []
    if section_size == SECTION.size and names_index < section_count <= MOST_SECTIONS:
        table = list(SECTION.iter_unpack(read(sections_at, section_count * SECTION.size)))
        names = read(table[names_index][4], min(table[names_index][5], MOST_NAMES))
        sections = [_Section(names[n : n + 32].partition(b"\0")[0], *row) for n, *row in table]
    regions = list(_of_sections(sections)) or list(map(_of_segment, segments))
    regions = _tidied(regions, loaded)
    later = (it for it in sections if it.type == _SYMTAB and it.start >= loaded and it.size)
    symbols = next((range(it.start, it.start + it.size) for it in later), range(loaded, loaded))
    if at + symbols.stop > stop or loaded + len(symbols) > MOST_IMAGE:
        raise NoView("the ELF file is cut, or too large")
    if not any(each.holds == Holds.CODE for each in regions) or len(regions) >= MOST_REGIONS:
        raise NoView("the ELF file has no code, or too many sections")
    regions.append(Region(Holds.SYMBOLS, loaded, len(symbols), 0))

    low = min(each.address for each in segments)
    span = min(max(each.address + each.size_in_memory for each in segments) - low + 1, WORD - 1)
    is_fixed = int(kind == _EXECUTABLE)
    layout = Layout(_MACHINES[machine], is_fixed, low % WORD, span, low // WORD, regions)
    return Program(layout, loaded, symbols)


def _of_segment(segment: _Segment) -> Region:
    holds = Holds.VARIABLES if segment.flags & _CHANGES else Holds.CONSTANTS
    holds = Holds.CODE if segment.flags & _RUNS else holds
    return Region(holds, segment.start, segment.size, segment.address % WORD)


def _of_sections(sections: list[_Section]) -> Iterator[Region]:
    # Packed relocations leave each pointer's value in its place.
    variables = Holds.POINTERS if any(it.type == _RELR for it in sections) else Holds.VARIABLES
    go_types = (_GO_TYPES[it.name] for it in sections if it.name in _GO_TYPES)
    by_name = _BY_NAME | dict.fromkeys(go_types, Holds.GO_TYPES)
    for name, kind, flags, address, start, size in sections:
        if flags & _ALLOC and kind != _NOBITS:
            holds = variables if flags & _WRITE else Holds.CONSTANTS
            holds = Holds.CODE if flags & _EXECUTE else holds
            holds = holds if kind in _DATA_TYPES else _BY_TYPE.get(kind, Holds.OTHER)
            yield Region(by_name.get(name, holds), start, size, address % WORD)


def _tidied(regions: list[Region], loaded: int) -> list[Region]:
    """Return the regions in order, with like neighbours joined, and without any that overlap."""
    tidy, done = list[Region](), 0
    for region in sorted(regions, key=lambda each: each.start):
        holds, start, size, address = region
        if size and done <= start and start + size <= loaded:
            last, done = tidy[-1] if tidy else None, start + size
            is_alike = last and last.holds == holds and holds in _MERGED
            if last and is_alike and last.address - last.start == address - start:
                region = tidy.pop()._replace(size=done - last.start)
            tidy.append(region)
    return tidy
