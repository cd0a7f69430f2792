"""Applies the patches that the sender of a watch sends unasked, where their bases are here."""

from collections.abc import Iterator, Mapping, Sequence

from vsync_cli.protocol.messages.patches import patched
from vsync_cli.protocol.messages.watch import BASIS_MARK, MOST_AHEAD, Ahead
from vsync_cli.receiving.fetch.layout import Pairing
from vsync_cli.tree.read.digests import digest_of
from vsync_cli.tree.read.file_sequence import sequence_of
from vsync_cli.tree.walk import Walker


def patched_ahead(
    files: Sequence[Pairing], ahead: Mapping[int, Ahead], walker: Walker
) -> Iterator[tuple[Pairing, bytes]]:
    """Yield each file whose patch gives the right digest, with its new contents."""
    room = MOST_AHEAD
    for file in files:
        patch, old = ahead.get(file.change.entry), b""
        if not (patch and patch.parts and file.size <= room):
            continue
        if patch.basis and file.bases and file.bases[0].size <= MOST_AHEAD:
            with sequence_of(file.bases[0], walker) as basis:
                old = basis.read(0, basis.size)
        if not patch.basis or digest_of(old)[:BASIS_MARK] == patch.basis:
            new, room = patched(iter(patch.parts), old, file.size), room - file.size
            if digest_of(new) == patch.digest:
                yield file, new
