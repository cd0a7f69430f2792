"""The sending end: lists the sources, and then does as the receiver asks.

It reads only what it listed, and changes nothing unless it is to remove its sources.
"""

import os
from bisect import bisect_right
from collections.abc import Iterator
from functools import partial
from itertools import accumulate
from typing import TYPE_CHECKING

from vsync_cli.protocol.abilities import Feature
from vsync_cli.protocol.messages.compare import read_compare, write_digests
from vsync_cli.protocol.messages.fetch import Fetch, read_fetch
from vsync_cli.protocol.messages.file_selection import Selections
from vsync_cli.protocol.messages.folder_sizes import tell_folder_sizes
from vsync_cli.protocol.messages.listing import write_listing
from vsync_cli.protocol.messages.ping import echo_ping
from vsync_cli.protocol.messages.seals import write_seals
from vsync_cli.protocol.progress_tracker import Tracker
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.wire import Fields, Kind
from vsync_cli.report import Progress
from vsync_cli.sending.database_warnings import DatabaseWarnings
from vsync_cli.sending.offered_listing import as_offered
from vsync_cli.sending.sealer import Sealer
from vsync_cli.sending.source_digests import SourceDigests
from vsync_cli.tree.read.digests import LARGE, NO_DIGEST, UNREADABLE
from vsync_cli.tree.read.file_sequence import File, Files
from vsync_cli.tree.scan.scanner import Scan
from vsync_cli.tree.scan.source_arguments import SourceArgument
from vsync_cli.tree.walk import Root, Walker

if TYPE_CHECKING:
    from vsync_cli.sending.databases import SourceDatabases
    from vsync_cli.sending.remembering.store import Store
    from vsync_cli.sending.watching.source_watch import SourceWatch

_WORTH_FOLLOWING = 1 << 20  # bytes; fewer are sent before any report could change their level


class Sender:
    def __init__(
        self,
        session: Session,
        source_args: list[SourceArgument],
        watch: "SourceWatch | None" = None,
    ) -> None:
        """Scan the sources and offer the listing, without waiting to hear from the receiver."""
        self._session, self._watch = session, watch
        session.journal.progress(Progress("listing"))
        if watch:
            scan: Scan = watch.scan(session, source_args, partial(_opened, session, source_args))
        else:
            scan = Scan(session.scan_options(), session.journal)
            scan.run(_opened(session, source_args))
        listing, roots = as_offered(session, scan.listing, scan.roots)
        self._listing = session.journal.listing = listing
        self._walker, self._roots = Walker(), roots
        self._source_digests = SourceDigests(listing, roots, self._walker)
        self._databases = self._look_for_databases()
        self._store = _store(session)
        listing.is_remembered = bool(self._store and self._store.has_copies)
        swap = partial(self._store.swap_listing, _name_of(source_args)) if self._store else None
        if watch:
            swap = None if listing.is_focused else swap
            watch.write_preface(session, listing, self._source_digests.file)
        self._offer = write_listing(session, listing, swap)
        self._selections = Selections(listing)
        self._tracker = Tracker(session.journal)
        self._remover = None
        if session.options.removes_sources:
            from vsync_cli.sending.source_removal import SourceRemover

            self._remover = SourceRemover(session, source_args, listing, roots)
            self._source_digests.on_sealed = self._remover.note_sealed

    def serve(self) -> Fields:
        """Answer requests until the verdict comes, and return the verdict."""
        requests = Kind.ASK, Kind.COMPARE, Kind.LOOK, Kind.FETCH, Kind.PING, Kind.FOLDER_SIZES
        optional = [Kind.REMOVE] if self._remover else []
        optional += [Kind.DATABASES] if self._databases else []
        optional += [Kind.RECALL] if self._listing.is_remembered else []
        if self._remover and self._is_prompt:
            self._session.wire.amid[Kind.REMOVE] = self._remover.answer
        with self._walker, self._source_digests:
            while True:
                match self._session.wire.hear(*requests, *optional, Kind.SIEVE, Kind.VERDICT):
                    case Kind.ASK, ask:
                        self._offer.answer(self._session, ask)
                    case Kind.COMPARE, request:
                        self._offer_digests(request)
                    case Kind.DATABASES, request if self._databases:
                        self._offer_page_digests(self._databases, request)
                    case Kind.SIEVE, request:
                        from vsync_cli.protocol.messages.sieve import answer_sieve

                        answer_sieve(self._session.wire, request, self._listing)
                    case Kind.LOOK, request:
                        self._offer_views(request)
                    case Kind.FETCH, request:
                        self._send_files(read_fetch(request, self._selections), {})
                    case Kind.RECALL, request:
                        self._send_patch(request)
                    case Kind.PING, ping:
                        echo_ping(self._session.wire, ping)
                    case Kind.FOLDER_SIZES, _:
                        wire = self._session.wire
                        tell_folder_sizes(wire, self._listing, self._roots, self._walker)
                    case Kind.REMOVE, request if self._remover:
                        self._remover.answer(request)
                    case _, verdict:
                        return verdict

    @property
    def _is_prompt(self) -> bool:
        return Feature.PROMPT in self._session.conversations.agreed.features

    def _look_for_databases(self) -> "SourceDatabases | None":
        session, options = self._session, self._session.options
        if not options.sqlite:
            warnings = DatabaseWarnings(session.journal, self._listing, self._roots)
            if options.verify_only or not options.dry_run:
                warnings.warn_of_missing_logs()
            self._source_digests.on_changed = warnings.note_change
            return None
        from vsync_cli.sending.databases import SourceDatabases

        databases = SourceDatabases(session, self._listing, self._roots)
        databases.list_snapshots()
        self._source_digests.on_changed = databases.replace_if_database
        return databases

    def _offer_page_digests(self, databases: "SourceDatabases", request: Fields) -> None:
        indices, _ = read_compare(request, self._selections)
        digests = [databases.page_digest(self._walker, index) for index in indices]
        self._offer = write_digests(self._session, digests, 0)

    @property
    def _times_the_link(self) -> bool:
        conversations = self._session.conversations
        is_free_to_choose = self._session.options.rounds == "auto" and conversations.compresses
        return is_free_to_choose and Feature.REPORTS in conversations.agreed.features

    def _offer_digests(self, request: Fields) -> None:
        self._session.journal.progress(Progress("comparing"))
        digests = []
        indices, guess_bits = read_compare(request, self._selections)
        self._keep_indexes(not self._session.options.whole_file)
        small_ones = self._source_digests.peek_at_small_ones(indices)
        for index, digest in zip(indices, small_ones, strict=True):
            digests.append(digest or self._digest(index))
            self._session.wire.link.glance()
        unsent, sizes = [], self._listing.sizes
        if self._store and self._listing.is_remembered:
            was_sent = map(self._store.was_sent, (sizes[index] for index in indices), digests)
            unsent = [at for at, was in enumerate(was_sent) if not was]
        self._offer = write_digests(self._session, digests, guess_bits, unsent)

    def _digest(self, index: int) -> bytes:
        """A file that cannot be read is named when it is fetched, or now if nothing will be."""
        file, journal = self._source_digests.file(index), self._session.journal
        try:
            return self._source_digests.peek(index, file)
        except OSError as error:
            if not self._session.options.verify_only:
                return NO_DIGEST
            if isinstance(error, FileNotFoundError):
                journal.vanished(file.root.show(file.path))
            else:
                journal.unreadable(f"cannot read {file.root.show(file.path)}", error)
            return UNREADABLE

    def _keep_indexes(self, is_useful: bool) -> bool:
        """Turn on check indexes for large files. Return whether they are on."""
        self._source_digests.modulus = self._session.conversations.modulus if is_useful else None
        return self._source_digests.modulus is not None

    def _offer_views(self, request: Fields) -> None:
        from vsync_cli.sending.view_offering import serve_look

        file_of = self._source_digests.file
        serve_look(self._session, request, self._selections, file_of, self._send_files)

    def _send_files(self, fetch: Fetch, views: dict[int, File]) -> None:
        session, is_retry = self._session, fetch.is_retry
        if not is_retry:
            self._source_digests.unpin()
        indices = sorted(fetch.indices, key=set(fetch.last).__contains__)
        files = list(map(self._source_digests.file, indices))
        if self._watch:
            self._watch.note_sending(files)
        contents = list(map(views.get, indices, files))
        sizes = [content.data_size for content in contents]
        ends = list(accumulate(sizes))
        sealer = self._sealer(indices, files, sizes, singly=is_retry)
        files_size = sum(file.data_size for file in files)
        is_indexed = self._keep_indexes(not fetch.is_whole) and max(sizes) > LARGE
        indexes = partial(self._source_digests.indexes, indices, contents) if is_indexed else None

        def sending(place: int, cost: int) -> None:
            if self._is_prompt and self._remover:  # no sooner: sources prime the message
                session.wire.take_amid(Kind.REMOVE)
            if self._is_prompt and (seals := list(sealer.ahead_of(place, cost))):
                write_seals(session.wire, seals)

        def reached(size: int) -> None:
            if seals := list(sealer.seals(size)):
                write_seals(session.wire, seals)
            session.wire.link.poll()
            done = bisect_right(ends, size)
            share = size * files_size // max(ends[-1], 1)
            self._tracker.advance(done, share, files[min(done, len(files) - 1)].path)

        new = Files(witness=self._source_digests.witness)
        with new, self._source_digests.ahead(indices, files):
            for content in contents:
                new.append(content)
            self._tracker.begin(
                files_size, len(files) + fetch.files_after, files_size + fetch.size_after
            )
            if new.size > _WORTH_FOLLOWING and self._times_the_link:
                session.wire.link.follow()
            if new.size:
                session.conversations.send(
                    new,
                    list(filter(None, sizes)),
                    alphabet=session.options.alphabet,
                    whole=fetch.is_whole,
                    watch=self._tracker.watch,
                    reached=reached,
                    sending=sending,
                    indexes=indexes,
                )
                self._tracker.count(session.conversations.rounds, is_retry=is_retry)
                self._tracker.weigh(session.conversations.literals, indices, sizes)
            reached(new.size)
        if not fetch.files_after:
            self._tracker.finish()

    def _send_patch(self, request: Fields) -> None:
        from vsync_cli.protocol.messages.recall import read_recall
        from vsync_cli.sending.remembering.recall import serve_recall

        assert self._store
        self._source_digests.unpin()
        self._keep_indexes(False)
        recall, sealer = read_recall(request, self._selections), partial(self._sealer, singly=False)
        serve_recall(
            self._session, recall, self._store, self._source_digests, sealer, self._tracker
        )

    def _sealer(
        self, indices: list[int], files: list[File], sizes: list[int], *, singly: bool
    ) -> Sealer:
        sealer = Sealer(self._source_digests, self._listing, indices, files, sizes, singly=singly)
        if self._store:
            sealer.on_sealed = partial(self._store.keep, walker=self._walker)
        return sealer


def _name_of(source_args: list[SourceArgument]) -> bytes:
    return b"\0".join(os.path.abspath(os.path.join(*each[:2])) for each in source_args[:100])


def _store(session: Session) -> "Store | None":
    """Return the store of --remember. A confined end keeps none, and a whole copy needs none."""
    options = session.options
    if not options.remember or options.whole_file or options.dry_run or session.access.is_confined:
        return None
    from vsync_cli.sending.remembering.store import Store

    return Store(session.receiver_name, options.remember_size)


def _opened(
    session: Session, source_args: list[SourceArgument]
) -> Iterator[tuple[Root, SourceArgument]]:
    roots: dict[bytes, Root] = {}
    for source_arg in source_args:
        try:
            if source_arg.base not in roots:
                roots[source_arg.base] = session.access.open_source(source_arg.base)
                roots[source_arg.base].reads_devices = session.options.copy_devices
        except OSError as error:
            name = os.fsdecode(os.path.join(source_arg.base, source_arg.path))
            session.journal.unreadable(f"cannot read {name}", error)
        else:
            yield roots[source_arg.base], source_arg
