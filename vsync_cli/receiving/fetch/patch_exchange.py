"""The receiver's side of --remember: it names its old files, and applies the patch that comes."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Self

from vsync_cli.engine.interface import Chunk, Overwriter, Range
from vsync_cli.patches.applying import ReadPart, apply_patch
from vsync_cli.patches.viewing import old_view
from vsync_cli.protocol.fields import as_bytes, as_list, decode, encode, malformed
from vsync_cli.protocol.messages.file_selection import Selections
from vsync_cli.protocol.messages.patches import checked_parts, hear_parts
from vsync_cli.protocol.messages.recall import (
    Recall,
    Viewing,
    ViewPair,
    read_recalled,
    write_recall,
)
from vsync_cli.protocol.messages.views import View, count_views
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.wire import Kind
from vsync_cli.receiving.changes import Spares
from vsync_cli.receiving.fetch.layout import Pairing
from vsync_cli.receiving.fetch.view_choice import ViewChoice
from vsync_cli.receiving.fetch.view_repacking import Repacking
from vsync_cli.tree.read.digests import digest_of_content
from vsync_cli.tree.read.file_sequence import File, Files, sequence_of
from vsync_cli.tree.read.fingerprints import fingerprint
from vsync_cli.tree.read.spool import Spool
from vsync_cli.tree.walk import Walker
from vsync_cli.views.codec import Level, Terms, versions
from vsync_cli.views.registry import paying_codecs
from vsync_cli.views.sources import VIEW_FAILURES, largest_view

# New files go along with a patch, which spares them a round trip of their own. Past this size that
# hardly counts, and a conversation fits its compression to the link.
_MOST_UNPAIRED = 16 << 20
_MOST_RUNS_IN_PLACE = 300_000  # all are in memory at once


class PatchExchange:
    """One patch. What it holds lasts until the end of its `with` block."""

    def __init__(self, session: Session, selections: Selections, walker: Walker) -> None:
        self.files: list[Pairing] = []  # that the patch makes, in its order
        self.old = Files()
        self._session, self._wire = session, session.wire
        self._selections, self._walker = selections, walker
        self._old_size, self._has_same_views = 0, True  # as the sender's copies
        self._terms, self._bytes_before = Terms(), session.wire.sizes[Kind.PATCH]
        self._spool, self._held = Spool(), list[File]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.old.__exit__()
        self._spool.__exit__()

    def ask(
        self,
        files: Sequence[Pairing],
        spares: Spares,
        choice: ViewChoice | None,
        left_after: tuple[int, int],
    ) -> None:
        """Find out which of the files can be patched, if need be through the views of `choice`."""
        guesses = choice.guesses if choice else {}
        # A conversation does better for a file that a cut run began, or that was packed since.
        files = [
            each
            for each in files
            if not each.leftovers
            and (
                each.change.entry not in guesses or [guesses[each.change.entry].basis] == each.bases
            )
        ]
        paired, unpaired = [it for it in files if it.bases], [it for it in files if not it.bases]
        size = sum(each.size for each in unpaired)
        others = spares.worth_searching(size) if size else []
        unpaired = unpaired if others or size <= _MOST_UNPAIRED else []
        if not (olds := [*(each.bases[0] for each in paired), *others]):
            return
        names = [fingerprint(file, self._walker, self._wire.link.glance) for file in olds]
        with_basis, without = ([it.change.entry for it in group] for group in (paired, unpaired))
        viewing = Viewing([], {}, 0, 0)
        if choice and (viewed := [entry for entry in with_basis if entry in guesses]):
            codecs = versions(paying_codecs(choice.bandwidth))
            viewing = Viewing(viewed, codecs, int(choice.bandwidth), self._spool.room() // 2)
        recall = Recall(
            with_basis, without, names, *left_after, viewing if viewing.entries else None
        )
        write_recall(self._wire, self._selections, recall)
        recalled = read_recalled(self._wire.expect(Kind.RECALLED), [file.size for file in olds])
        self._old_size = recalled.old_size
        shared = frozenset(recalled.codecs).intersection(viewing.codecs)
        terms = Terms(shared, bandwidth=viewing.bandwidth, meanwhile=self._wire.link.glance)
        self._terms = self._spool.lent_to(terms)
        by_entry, level = {each.change.entry: each for each in files}, Level(self._terms)
        for at, file in enumerate(olds):
            if pair := recalled.views.get(at):
                if at >= len(paired) or with_basis[at] not in guesses:
                    raise malformed("it gives a view that was not asked for")
                if pair.size > largest_view(paired[at].size):
                    raise malformed("a view is too long for its file")
                by_entry[with_basis[at]] = paired[at]._replace(size=pair.size, view=View(*pair[:4]))
                self._add_view(file, pair, level)
            elif at not in recalled.lacking:
                self.old.append(file._replace(holes=recalled.holes.get(at, ())))
        self.files = [by_entry[entry] for entry in recalled.entries(recall)]

    def _add_view(self, basis: File, pair: ViewPair, level: Level) -> None:
        digest = None
        with suppress(*VIEW_FAILURES), sequence_of(basis) as source:
            view = self._spool.hold(basis, *old_view(source, pair.old_members, pair.manner, level))
            self.old.append(view)
            with sequence_of(view) as opened:
                digest = digest_of_content(opened)
        self._has_same_views &= digest == pair.old_digest

    def repacking(self) -> Repacking:
        return Repacking(self._session, self._spool, self._terms, {}, 0)

    def count(self) -> None:
        """Enter the views of a patch that was applied in the report."""
        if views := [each.view for each in self.files if each.view]:
            bits = 8 * (self._wire.sizes[Kind.PATCH] - self._bytes_before)
            count_views(self._session.journal.report, views, bits)

    def accept(self) -> bool:
        """Return whether the patch can be applied. If it cannot, it has been read and dropped.

        Files that are updated in place need all its runs before their first write, so it is held.
        """
        parts, runs = self._parts(hear_parts(self._wire)), 0
        # A fingerprint may have been fooled, or the two ends' libraries may open files differently.
        if self._old_size == self.old.size and self._has_same_views:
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
    ) -> Iterator[Chunk]:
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
