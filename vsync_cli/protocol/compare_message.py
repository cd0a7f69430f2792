"""COMPARE and DIGESTS: the receiver names files, and the sender offers a column of their digests.

The receiver syncs that against a column of its guesses, so when all are right it costs one digest.
"""

from collections.abc import Iterable

from vsync_cli.errors import ProtocolError
from vsync_cli.protocol.column_sync import Offer, obtain, offered_sizes
from vsync_cli.protocol.fields import first
from vsync_cli.protocol.file_selection import Selections
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.wire import Fields, Kind
from vsync_cli.tree.digests import DIGEST_SIZE


def write_compare(session: Session, selections: Selections, indices: Iterable[int]) -> None:
    session.wire.tell(Kind.COMPARE, selections.write(indices))


def read_compare(message: Fields, selections: Selections) -> list[int]:
    return selections.read_some(first(1, message)[0])


def write_digests(session: Session, digests: list[bytes]) -> Offer:
    offer = Offer([b"".join(digests)], "digest")
    session.wire.tell(Kind.DIGESTS, offer.fields())
    return offer


def read_digests(session: Session, guesses: list[bytes]) -> list[bytes]:
    own, (offer,) = b"".join(guesses), first(1, session.wire.expect(Kind.DIGESTS))
    if offered_sizes(offer) != [len(own)]:
        raise ProtocolError("the far end offered other digests than were asked for.")
    (theirs,) = obtain(session, offer, [own], "digest")
    return [theirs[at : at + DIGEST_SIZE] for at in range(0, len(own), DIGEST_SIZE)]
