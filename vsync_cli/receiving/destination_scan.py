"""Scans the destination as the sender scans the sources, and at the same time.

The receiver's own listing is only a guess that saves bytes and work: nothing is changed on its
word, and it may stop short.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from typing import TYPE_CHECKING

from vsync_cli.limits import start_thread
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.protocol.abilities import Feature
from vsync_cli.protocol.messages.listing import Listed, ListingMessage, Packed, pack_listing
from vsync_cli.protocol.messages.ping import Pinger
from vsync_cli.protocol.session import Session
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.scan.scanner import Scan
from vsync_cli.tree.scan.source_arguments import SourceArgument
from vsync_cli.tree.scan.symlink_targets import unmunged
from vsync_cli.tree.walk import Root

if TYPE_CHECKING:
    from vsync_cli.tree.scan.focus import Focus

_SCAN_ALLOWANCE = 20_000  # entries that the receiver scans beyond twice the sender's number
_WORTH_A_PING = 1 << 20  # bytes of old files; with fewer, no plan depends much on the link


class Listings(NamedTuple):
    source: Listed
    own: Listing


@contextmanager
def scanning(
    session: Session, root: Root, source_args: list[SourceArgument], focus: "Focus | None" = None
) -> Iterator[Callable[[], Listings]]:
    """Scan `root` in a thread. Yield a function that awaits both that and the sender's listing.

    `root` should be the folder whose listing is likely to be closest to the sender's.
    """
    options = session.scan_options()._replace(
        copy_links=False, copy_dirlinks=False, copy_unsafe_links=False, through_links=False
    )
    options = options._replace(stops_at_bad_rules=False)
    if focus is None:
        scan = Scan(options, _SilentReporter())
    else:
        from vsync_cli.tree.scan.focus import FocusedScan

        scan = FocusedScan(options, _SilentReporter(), focus)
    outcome: list[Packed | Exception] = []

    def run() -> None:
        try:
            scan.run((root, argument) for argument in source_args)
            if session.options.keeps_further_attributes:
                from vsync_cli.protocol.further_attributes import add_further_attributes

                add_further_attributes(session, "receiver", scan.listing, scan.roots)
            outcome.append(pack_listing(_as_sent(scan.listing, session), session.options))
        except Exception as error:
            outcome.append(error)

    def receive() -> Listings:
        ping = _ping(session)
        message = ListingMessage(session)
        if ping:
            ping.note_listing()
        scan.limit = 2 * message.entries + _SCAN_ALLOWANCE
        thread.join()
        if isinstance(closest := outcome.pop(), Exception):
            raise closest
        if ping and (not message.is_inline or scan.listing.total_size() > _WORTH_A_PING):
            ping.ping_again()
        if len(scan.listing) > message.entries and not message.is_inline:
            closest = _without_extra_entries(session, scan.listing, message.entries) or closest
        return Listings(message.obtain(closest), scan.listing)

    thread = start_thread("scan", run)
    try:
        yield receive
    finally:
        scan.limit = 0
        thread.join()


def _without_extra_entries(session: Session, own: Listing, entries: int) -> Packed | None:
    """Extra entries that are about to be deleted are not worth a round trip, for they cost once."""
    options, conversations = session.options, session.conversations
    may_stay = not options.delete or options.filters
    if not (may_stay and not options.whole_file and Feature.SIEVE in conversations.agreed.features):
        return None
    from vsync_cli.protocol.messages.sieve import without_extra_entries

    rest = without_extra_entries(
        session.wire,
        own,
        entries,
        spares_flights=conversations.spares_flights,
        keeps_folder_times=options.times and not options.omit_dir_times,
    )
    return pack_listing(_as_sent(rest, session), options) if len(rest) < len(own) else None


def _as_sent(own: Listing, session: Session) -> Listing:
    if session.options.munge_links:
        own = copy(own)
        own.targets = unmunged(own.targets)
    return own


def _ping(session: Session) -> Pinger | None:
    conversations, features = session.conversations, session.conversations.agreed.features
    if session.options.rounds == "auto" and Feature.PING in features:
        conversations.pinger = Pinger(session.wire, features)
    return conversations.pinger


class _SilentReporter:
    """Ignores the troubles of the receiver's scan. Plan meets again any that matter."""

    def unreadable(self, what: str, error: OSError) -> None:
        pass

    def vanished(self, name: str) -> None:
        pass

    def notice(self, message: str) -> None:
        pass
