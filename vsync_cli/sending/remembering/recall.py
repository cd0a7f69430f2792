"""The sender's answer to RECALL: which old files it has copies of, and a patch against those."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import accumulate

from vsync_cli.engine.interface import Content
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.patches.viewing import old_view, plan_pair
from vsync_cli.protocol.messages.patches import send_patch
from vsync_cli.protocol.messages.recall import Recall, Recalled, Viewing, ViewPair, write_recalled
from vsync_cli.protocol.messages.seals import write_seals
from vsync_cli.protocol.messages.views import View, count_views
from vsync_cli.protocol.progress_tracker import Tracker
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.view_probes import are_found, take_probes
from vsync_cli.protocol.wire import Kind, Wire
from vsync_cli.sending.remembering.copies import Copies, Copy
from vsync_cli.sending.remembering.store import Store
from vsync_cli.sending.sealer import Sealer
from vsync_cli.sending.source_digests import SourceDigests
from vsync_cli.tree.read.digests import digest_of_content
from vsync_cli.tree.read.file_sequence import File, Files, sequence_of
from vsync_cli.tree.read.spool import Spool
from vsync_cli.views.codec import Level, Terms, versions
from vsync_cli.views.sources import VIEW_FAILURES, NoView
from vsync_cli.views.unpacking import unpack


class _Patching(NamedTuple):
    entries: list[int]  # the files that the patch makes, in its order
    old: Copies
    views: dict[int, File]  # by entry, those that stand in their files' places
    pairs: list[ViewPair]


def serve_recall(
    session: Session,
    recall: Recall,
    store: Store,
    digests: SourceDigests,
    sealer_for: Callable[[list[int], list[File], list[int]], Sealer],
    tracker: Tracker,
) -> None:
    wire = session.wire
    with Spool() as spool, Files() as new:
        entries, old, views, pairs = _answer(wire, recall, store, digests.file, spool)
        if not (files := list(map(digests.file, entries))):
            return
        for content in map(views.get, entries, files):
            new.append(content)
        sizes, size = [it.data_size for it in new.files], sum(it.data_size for it in files)
        sealer, ends = sealer_for(entries, files, sizes), list(accumulate(sizes))
        tracker.begin(new.size, len(files) + recall.files_after, size + recall.size_after)
        before = wire.sizes[Kind.PATCH]
        with digests.ahead(entries, files):
            for part in send_patch(wire, old, new):
                if seals := list(sealer.seals(part.stop)):
                    write_seals(wire, seals)
                tracker.weigh(list(part.literal_ranges()), entries, sizes)
                done = bisect_right(ends, part.stop)
                name = files[min(done, len(files) - 1)].path
                tracker.advance(done, part.stop * size // new.size, name)
            if seals := list(sealer.seals(new.size)):  # of files that are all holes
                write_seals(wire, seals)
    tracker.count(1, is_retry=False)
    if pairs:
        bits = 8 * (wire.sizes[Kind.PATCH] - before)
        count_views(session.journal.report, [View(*pair[:4]) for pair in pairs], bits)


def _answer(
    wire: Wire, recall: Recall, store: Store, file_of: Callable[[int], File], spool: Spool
) -> _Patching:
    """Send RECALLED. Return what the patch is to be made of, with its views held in `spool`."""
    found = {name: store.find(name, wire.link.glance) for name in set(recall.fingerprints)}
    copies = {at: copy for at, name in enumerate(recall.fingerprints) if (copy := found[name])}
    lacking = set(range(len(recall.fingerprints))) - set(copies)
    # A conversation would search the old files that are no basis, so without them it does better.
    takes_unpaired = bool(copies) and max(lacking, default=-1) < len(recall.paired)
    holes = {at: copy.holes for at, copy in copies.items() if copy.holes}
    olds: dict[int, Copy | Content] = dict(copies)
    pairs, views, codecs = {}, {}, []
    if viewing := recall.viewing:
        codecs = [each for each, _ in versions(viewing.codecs).items() & viewing.codecs.items()]
        terms = spool.lent_to(Terms(frozenset(codecs), bandwidth=viewing.bandwidth))
        level = Level(terms._replace(meanwhile=wire.link.glance))
        for at, pair, view, old in _views(recall.paired, viewing, copies, file_of, level, spool):
            pairs[at], views[recall.paired[at]], olds[at] = pair, view, sequence_of(old)
    joined = Copies([*olds.values()])
    write_recalled(
        wire, recalled := Recalled(lacking, holes, joined.size, takes_unpaired, codecs, pairs)
    )
    return _Patching(recalled.entries(recall), joined, views, [*pairs.values()])


def _views(
    paired: list[int],
    viewing: Viewing,
    copies: dict[int, Copy],
    file_of: Callable[[int], File],
    level: Level,
    spool: Spool,
) -> Iterator[tuple[int, ViewPair, File, File]]:
    """Yield the place of each file for which views pay, what is told of them, and both views."""
    wanted, room, held = set(viewing.entries), viewing.room, list[File]()
    for at, entry in enumerate(paired):
        if entry not in wanted or at not in copies or copies[at].holes or file_of(entry).holes:
            continue
        with suppress(*VIEW_FAILURES):
            pair, view, old = _open(file_of(entry), Copies([copies[at]]), level, spool)
            if old.data_size <= room:
                room -= old.data_size
                held += view, old
                yield at, pair, view, old
        spool.release_after(held)


def _open(file: File, copy: Copies, level: Level, spool: Spool) -> tuple[ViewPair, File, File]:
    with sequence_of(file) as source:
        plan, numbers = plan_pair(copy, source, level)
        old = spool.hold(file, *old_view(copy, numbers, plan.manner, level))
        view = spool.hold(file, unpack(source, plan.members, level), plan.size)
    with sequence_of(view) as new_view, sequence_of(old) as basis:
        if plan.is_dear and not are_found(take_probes(new_view), basis):
            raise NoView("the view has too little in common with the old one")
        digest = digest_of_content(basis)
    return (
        ViewPair(view.data_size, plan.manner, plan.packed, plan.unpacked, numbers, digest),
        view,
        old,
    )
