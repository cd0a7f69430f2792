"""PATCH: one part of a patch. As many follow each other as the new contents need."""

from collections.abc import Iterator

from vsync_cli.engine.interface import Content, InMemory, in_bytes
from vsync_cli.patches.applying import ReadPart, apply_patch, read_parts
from vsync_cli.patches.making import make_patch
from vsync_cli.patches.parts import BadPatch, Part
from vsync_cli.protocol.fields import as_bytes, malformed
from vsync_cli.protocol.wire import Kind, Wire


def send_patch(wire: Wire, old: Content, new: Content) -> Iterator[Part]:
    """Yield each part once it has been sent."""
    for part, streams in make_patch(old, new, wire.link.glance):
        wire.tell(Kind.PATCH, *streams)
        yield part


def hear_parts(wire: Wire) -> Iterator[list[bytes]]:
    """Yield the streams of one part after another, for as long as more are asked for."""
    while True:
        yield list(map(as_bytes, wire.expect(Kind.PATCH)))


def checked_parts(
    messages: Iterator[list[bytes]], new_size: int, old_size: int
) -> Iterator[ReadPart]:
    try:
        yield from read_parts(messages, new_size, old_size)
    except BadPatch as error:
        raise malformed(f"its patch is damaged: {error}") from None


def patched(messages: Iterator[list[bytes]], old: bytes, size: int) -> bytes:
    """Return the `size` bytes that a patch makes of `old`."""
    parts = checked_parts(messages, size, len(old))
    chunks = apply_patch(parts, lambda start, stop, offset: old[start + offset : stop + offset])
    return b"".join(in_bytes(chunks, InMemory(old)))
