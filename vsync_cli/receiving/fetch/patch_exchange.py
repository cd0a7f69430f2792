"""The receiver's side of --remember: it names its old files, and applies the patch that comes."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Self

from vsync_cli.engine.interface import Kept, Overwriter, Range
from vsync_cli.patches.applying import ReadPart, apply_patch
from vsync_cli.protocol.fields import as_bytes, as_list, decode, encode
from vsync_cli.protocol.messages.file_selection import Selections
from vsync_cli.protocol.messages.patches import (
    Recall,
    checked_parts,
    hear_parts,
    read_recalled,
    write_recall,
)
from vsync_cli.protocol.wire import Kind, Wire
from vsync_cli.receiving.changes import Spares
from vsync_cli.receiving.fetch.layout import Pairing
from vsync_cli.tree.read.file_sequence import File, Files, sequence_of
from vsync_cli.tree.read.fingerprints import fingerprint
from vsync_cli.tree.read.spool import Spool
from vsync_cli.tree.walk import Walker

# New files go along with a patch, which spares them a round trip of their own. Past this size that
# hardly counts, and a conversation fits its compression to the link.
_MOST_UNPAIRED = 16 << 20
_MOST_RUNS_IN_PLACE = 300_000  # all are in memory at once


class PatchExchange:
    """One patch. What it holds lasts until the end of its `with` block."""

    def __init__(self, wire: Wire, selections: Selections, walker: Walker) -> None:
        self.files: list[Pairing] = []  # that the patch makes, in its order
        self.old = Files()
        self._wire, self._selections, self._walker = wire, selections, walker
        self._old_size = 0  # by the sender's copies
        self._spool, self._held = Spool(), list[File]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.old.__exit__()
        self._spool.__exit__()

    def ask(self, files: Sequence[Pairing], spares: Spares, left_after: tuple[int, int]) -> None:
        """Find out which of the files can be patched. One that a cut run began is left out."""
        paired = [each for each in files if each.bases and not each.leftovers]
        unpaired = [each for each in files if not (each.bases or each.leftovers)]
        size = sum(each.size for each in unpaired)
        others = spares.worth_searching(size) if size else []
        unpaired = unpaired if others or size <= _MOST_UNPAIRED else []
        if not (olds := [*(each.bases[0] for each in paired), *others]):
            return
        names = [fingerprint(file, self._walker, self._wire.link.glance) for file in olds]
        entries = ([each.change.entry for each in group] for group in (paired, unpaired))
        recall = Recall(next(entries), next(entries), names, *left_after)
        write_recall(self._wire, self._selections, recall)
        recalled = read_recalled(self._wire.expect(Kind.RECALLED), [file.size for file in olds])
        for at, file in enumerate(olds):
            if at not in recalled.lacking:
                self.old.append(file._replace(holes=recalled.holes.get(at, ())))
        by_entry = {each.change.entry: each for each in files}
        self.files = [by_entry[entry] for entry in recalled.entries(recall)]
        self._old_size = recalled.old_size

    def accept(self) -> bool:
        """Return whether the patch can be applied. If it cannot, it has been read and dropped.

        Files that are updated in place need all its runs before their first write, so it is held.
        """
        parts, runs = self._parts(hear_parts(self._wire)), 0
        if self._old_size == self.old.size:  # or else a fingerprint was fooled
            if not self.files[0].change.is_in_place:
                return True
            with suppress(OSError):
                for part, streams in parts:
                    if (runs := runs + len(part.runs)) > _MOST_RUNS_IN_PLACE:
                        break
                    self._held.append(self._spool.hold(self.old.files[0], [encode(streams)], 0))
                else:
                    return True
        deque(parts, maxlen=0)
        return False

    def chunks(
        self, overwriter: Overwriter | None, weigh: Callable[[list[Range]], None]
    ) -> Iterator[bytes | Kept]:
        """Yield the new contents in order. `weigh` is told the literals' ranges."""

        def read(start: int, stop: int, offset: int) -> bytes:
            return self.old.read(start + offset, stop + offset)

        def parts() -> Iterator[ReadPart]:
            messages = self._read_held() if overwriter else hear_parts(self._wire)
            for part, streams in self._parts(messages):
                weigh(list(part.literal_ranges()))
                yield part, streams

        if overwriter:
            overwriter.expect(
                run for part, _ in self._parts(self._read_held()) for run in part.runs
            )
        yield from apply_patch(parts(), overwriter.read if overwriter else read)

    def _parts(self, messages: Iterator[list[bytes]]) -> Iterator[ReadPart]:
        return checked_parts(messages, sum(each.size for each in self.files), self._old_size)

    def _read_held(self) -> Iterator[list[bytes]]:
        for file in self._held:
            with sequence_of(file) as held:
                yield list(map(as_bytes, as_list(decode(held.read(0, held.size)))))
