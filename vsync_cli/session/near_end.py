"""A run as the user's own end sees it: a push, a pull or a local copy.

Each takes a connection to `vsync serve`, and paths as they were typed. It returns a report if the
run reached its end, and raises a VsyncError if it did not.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from importlib import import_module
from typing import Any

from vsync_cli.errors import UsageError, VsyncError
from vsync_cli.options import Options
from vsync_cli.protocol.abilities import Feature
from vsync_cli.protocol.conversations import Conversations
from vsync_cli.protocol.messages.hello import Direction, Request
from vsync_cli.protocol.messages.notes import NearJournal
from vsync_cli.protocol.messages.verdict import read_verdict, write_verdict
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.wire import Kind
from vsync_cli.report import Observer, Report
from vsync_cli.session.connection import Connection
from vsync_cli.session.end_options import equip, for_each_end
from vsync_cli.tree.path_access import PathAccess
from vsync_cli.tree.read.digests import digest_of
from vsync_cli.tree.scan.source_arguments import SourceArgument, find_source_args

_BOOKED_AS = {
    Kind.ADDRESSES: "address",
    Kind.HELLO: "handshake",
    Kind.LISTING: "listing",
    Kind.FOLDER_SIZES: "listing",
    Kind.SIEVE: "listing",
    Kind.DIGESTS: "digest",
    Kind.GUESSES: "digest",
    Kind.SEALS: "digest",
    Kind.REMOVE: "digest",
    Kind.RECALL: "digest",
    Kind.PATCH: "patch",
    Kind.WATCH: "patch",
    Kind.PING: "ping",
    Kind.NOTES: "report",
    Kind.VERDICT: "report",
}
_CANNOT_SHOW = (
    "the far end's vsync is too old to name what it skips or leaves as it is. "
    "Run `vsync setup {}` to put this version there."
)


def push(
    connection: Connection,
    sources: Sequence[bytes],
    destination: bytes,
    options: Options,
    observer: Observer,
) -> Report:
    source_args = _source_args(sources, options)
    listed = None if options.files_from is None else ()  # the source arguments say it all
    request = _request(
        Direction.PUSH, options.replace(files_from=listed), [destination], source_args
    )
    delayed = None
    if observer.progress is not Observer().progress:
        from vsync_cli.session.delivered_progress import DeliveredProgress

        delayed = DeliveredProgress(connection.link, observer.progress)
        observer = observer._replace(progress=delayed.add)
    with _run(connection, request, observer) as session:
        from vsync_cli.sending.sender import Sender  # loaded while the far end starts

        sender = Sender(session, source_args, connection.source_watch)
        _hear_hello(connection, session, observer)
        is_asked = {"name2", "skip"}.intersection(options.info)
        if is_asked and Feature.SHOWING not in session.conversations.agreed.features:
            session.journal.warn(_CANNOT_SHOW.format(connection.name), exit_code=0)
        with delayed.following(session.conversations.agreed) if delayed else nullcontext():
            read_verdict(sender.serve(), session.journal.report)
    return session.journal.report


def pull(
    connection: Connection,
    sources: Sequence[bytes],
    destination: bytes,
    options: Options,
    observer: Observer,
) -> Report:
    source_args = _source_args(sources, options)
    if options.relative and any(
        not source_arg.base and source_arg.path.startswith(b"~") for source_arg in source_args
    ):
        raise UsageError("--relative cannot keep a ~. Write ~/./ or the whole path.")
    with _run(connection, _request(Direction.PULL, options, sources), observer) as session:
        from vsync_cli.receiving.listing_vetting import vet

        _receive(
            connection,
            session,
            observer,
            destination,
            source_args,
            vet=partial(vet, source_args=source_args, options=options),
            is_pull=True,
        )
    return session.journal.report


def copy(
    connection: Connection,
    sources: Sequence[bytes],
    destination: bytes,
    options: Options,
    observer: Observer,
) -> Report:
    """`connection` leads to a `vsync serve` on this machine and in this folder, which sends."""
    source_args = _source_args(sources, options)
    options = options.replace(whole_file=options.whole_file is not False)
    with _run(connection, _request(Direction.COPY, options, sources), observer) as session:
        _receive(
            connection,
            session,
            observer,
            destination,
            source_args,
            spared=_sources_within(destination, source_args),
        )
    return session.journal.report


def list_only(
    connection: Connection,
    sources: Sequence[bytes],
    options: Options,
    observer: Observer,
    *,
    is_local: bool,
) -> Report:
    """Asks for no contents, so the sender can be of any release."""
    options = options.replace(times=True, omit_dir_times=False, itemize=True, dry_run=True)
    request = _request(Direction.COPY if is_local else Direction.PULL, options, sources)
    with _run(connection, request, observer) as session:
        from vsync_cli.receiving.listing_only import show_listing

        _hear_hello(connection, session, observer)
        show_listing(session)
        write_verdict(session.wire)
    return session.journal.report


def _receive(
    connection: Connection,
    session: Session,
    observer: Observer,
    destination: bytes,
    source_args: list[SourceArgument],
    **settings: Any,
) -> None:
    from vsync_cli.receiving.receiver import receive

    import_module("vsync_cli.receiving.stages")  # now, while the far end starts

    _hear_hello(connection, session, observer)
    watch = None
    if connection.supervisor:
        from vsync_cli.receiving.destination_watch import DestinationWatch

        watch = DestinationWatch(session, connection.supervisor)
    receive(session, destination, source_args, watch=watch, **settings)
    if watch:
        watch.conclude()
    write_verdict(session.wire)


def _source_args(sources: Sequence[bytes], options: Options) -> list[SourceArgument]:
    return find_source_args(sources, relative=options.relative, files_from=options.files_from)


def _request(
    direction: Direction,
    options: Options,
    paths: Sequence[bytes],
    source_args: Sequence[SourceArgument] = (),
) -> Request:
    return Request(
        direction, int.from_bytes(os.urandom(8)), options, list(paths), list(source_args)
    )


@contextmanager
def _run(connection: Connection, request: Request, observer: Observer) -> Iterator[Session]:
    options, far_options = for_each_end(request.options, request.direction)
    is_push = request.direction is Direction.PUSH
    if options.remember and not is_push:
        request = request._replace(receiver_name=_own_name())
    journal = NearJournal(observer, itemize=options.itemize, pushing=is_push)
    journal.topics, journal.history = options.info, None if is_push else connection.history
    connection.report = journal.report
    wire = connection.begin_run(request._replace(options=far_options))
    wire.listen(Kind.NOTES, journal.take)
    conversations = Conversations(wire, request.seed, options, connection.link.model)
    with PathAccess() as access:
        equip(access, options, is_receiver=not is_push)
        session = Session(
            wire, conversations, options, journal, access, os.fsencode(connection.name)
        )
        try:
            yield session
        except VsyncError:
            _account(session, connection.count_traffic(is_cut=True))
            raise
    connection.end_run()
    _account(session, connection.count_traffic(is_cut=False))
    observer.listed(journal.listing)


def _own_name() -> bytes:
    """Return what tells this user of this machine from others, and tells no more than that."""
    return digest_of(os.fsencode(f"{os.geteuid()}@{os.uname().nodename}"))[:8]


def _hear_hello(connection: Connection, session: Session, observer: Observer) -> None:
    session.conversations.agreed = connection.hear_agreement(session.wire)
    if lacking := Feature.ALL - session.conversations.agreed.features:
        observer.outdated(lacking)
    observer.began()


def _account(session: Session, traffic: tuple[int, int]) -> None:
    report, listing = session.journal.report, session.journal.listing
    report.entries = len(listing) - listing.is_bare if len(listing) else 0
    report.total_size = listing.total_size()
    report.bytes_sent, report.bytes_received = traffic
    bits = session.conversations.bits.copy()
    for kind, size in session.wire.sizes.items():
        bits[_BOOKED_AS.get(kind, "instruction")] += 8 * size
    rest = 8 * sum(traffic) - bits.total()
    lost = min(max(-rest, 0), bits["literal"])  # on a link that was cut
    bits.update(literal=-lost, framing=rest + lost)
    report.bits = dict(bits)
    report.mended.update(session.conversations.mended)


def _sources_within(destination: bytes, source_args: list[SourceArgument]) -> list[bytes]:
    """The paths of sources that --delete would find in the destination, and not in the listing."""
    inside = os.path.join(os.path.realpath(destination), b"")
    sources = (
        (os.path.realpath(os.path.join(source_arg.base, source_arg.path) or b"."), source_arg)
        for source_arg in source_args
    )
    return [
        source[len(inside) :]
        for source, source_arg in sources
        if source.startswith(inside) and source != inside + source_arg.path
    ]
