"""ELF executables and libraries, with the addresses taken out. docs/programs.md has the method."""

from collections.abc import Iterator

from vsync_cli.views._kernels import join_program, split_program
from vsync_cli.views.codec import Addresses, Codec, Feed, Member, Part, Piece, key_of
from vsync_cli.views.codecs.elf_headers import read_program
from vsync_cli.views.programs.layout import read_layout
from vsync_cli.views.sections import numbers
from vsync_cli.views.sources import BadView, Slice, Source, read_exactly

SECTION = 6
LEAST_IMAGE = 1 << 12  # a smaller one has too few addresses to repay its layout
_COPIES = 4  # of an image, that an end holds at most
_AT_STAKE = 1 / 6  # of its size: half of what it compresses to
_SPEED, _PROGRAM_SECONDS = 12e6, 1e-3  # bytes a second: to split twice, join, and predict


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
        yield Addresses(targets, len(written) + len(masked))
        del masked, targets
        yield Part(Slice(source, at + loaded, at + symbols.start))

    def rebuild(self, kind: int, feed: Feed) -> Iterator[bytes]:
        between, layout = feed.view.number(1 << 62), read_layout(feed.view)
        if not self.terms.has_memory(_COPIES * layout.size):
            raise MemoryError
        masked = feed.view.take(layout.size)
        image = join_program(masked, layout.for_kernels(), feed.addresses(layout.size // 4))
        if image is None:
            raise BadView("the view has a program with too many addresses, or too few")
        del masked
        loaded, part = layout.regions[-1].start, feed.part(between)
        yield image[:loaded]
        image = image[loaded:]
        yield from part.parts(between)
        part.finish()
        yield image


CODEC = Elf
