"""ELF executables and libraries, with the addresses taken out. See docs/internals/programs.md."""

from collections.abc import Iterator
from functools import partial

from vsync_cli.views._kernels import (
    find_fields,
    join_program,
    read_names,
    split_program,
    write_names,
)
from vsync_cli.views.codec import Addresses, Codec, Feed, Member, Part, Piece, key_of
from vsync_cli.views.codecs.elf_headers import read_program
from vsync_cli.views.programs.layout import read_layout
from vsync_cli.views.sections import ViewReader, numbers
from vsync_cli.views.sources import BadView, Slice, Source, read_exactly

SECTION = 6
LEAST_IMAGE = 1 << 12  # a smaller one has too few addresses to repay its layout
_COPIES = 4  # of an image, that an end holds at most
_AT_STAKE = 1 / 6  # of its size: half of what it compresses to
_SPEED, _PROGRAM_SECONDS = 18e6, 1e-3  # bytes a second: to split twice, join, and predict


class Elf(Codec):
    def member_at(self, source: Source, at: int, stop: int) -> Member | None:
        layout, _, symbols = read_program(source, at, stop)
        if layout.size < LEAST_IMAGE or not self.terms.has_memory(_COPIES * layout.size):
            return None
        end, size = at + symbols.stop, symbols.stop
        at_stake = int(_AT_STAKE * layout.size) + size - layout.size
        return Member(self.id, at, end, key_of(source, at, end), at_stake, size, setting=stop - at)

    def seconds(self, member: Member) -> float:
        return member.unpacked / _SPEED + _PROGRAM_SECONDS

    def open(self, source: Source, member: Member, *, is_basis: bool) -> Iterator[Piece]:
        at = member.start
        layout, loaded, symbols = read_program(
            source, at, at + member.setting
        )  # its table of sections may lie past its end
        try:
            image = read_exactly(source, at, at + loaded)
            image += read_exactly(source, at + symbols.start, at + symbols.stop)
            masked, targets = split_program(image, layout.for_kernels())
            if not is_basis and join_program(masked, layout.for_kernels(), targets) != image:
                return
        except MemoryError:
            return
        del image
        yield numbers(SECTION, symbols.start - loaded)
        yield (written := layout.written())
        yield masked
        named = partial(_written, masked, layout.for_kernels(), targets)
        yield Addresses(targets, len(written) + len(masked), named)
        del masked, targets, named
        yield Part(Slice(source, at + loaded, at + symbols.start))

    def rebuild(self, kind: int, feed: Feed) -> Iterator[bytes]:
        between, layout = feed.view.number(1 << 62), read_layout(feed.view)
        if not self.terms.has_memory(_COPIES * layout.size):
            raise MemoryError
        masked = feed.view.take(layout.size)
        targets = feed.withheld() or _read(masked, layout.for_kernels(), feed.view)
        image = join_program(masked, layout.for_kernels(), targets)
        if image is None:
            raise BadView("the view has a program with too many addresses, or too few")
        del masked
        loaded, part = layout.regions[-1].start, feed.part(between)
        yield image[:loaded]
        image = image[loaded:]
        yield from part.parts(between)
        part.finish()
        yield image


def _written(masked: bytes, layout: bytes, targets: bytes) -> bytes:
    streams = write_names((masked, layout, *find_fields(masked, layout)), targets)
    return b"".join(numbers(len(stream)) + stream for stream in streams)


def _read(masked: bytes, layout: bytes, view: ViewReader) -> bytes:
    names, distances = (view.take(view.number(2 * len(masked))) for _ in range(2))
    return read_names((masked, layout, *find_fields(masked, layout)), names, distances)


CODEC = Elf
