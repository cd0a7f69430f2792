"""COMPARE and DIGESTS: the receiver names files, and the sender offers a column of their digests.

The receiver syncs that column against a column of its guesses, so when all are right it costs one
digest. Where round trips are dear it sends GUESSES too, a few bits of each. The sender then
corrects those that are wrong, and a conversation is needed only if a wrong guess passed for right.
"""

from array import array
from collections.abc import Iterable, Sequence
from itertools import pairwise

from vsync_cli.codes._kernels import pack, unpack
from vsync_cli.errors import ProtocolError
from vsync_cli.protocol.abilities import Feature
from vsync_cli.protocol.columns.syncing import INLINE, Offer, obtain, offered_sizes
from vsync_cli.protocol.fields import as_bytes, as_int, as_list, first, malformed
from vsync_cli.protocol.messages.file_selection import Selections
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.wire import Fields, Kind
from vsync_cli.tree.read.digests import DIGEST_SIZE

INLINE_DIGESTS = INLINE // DIGEST_SIZE - 1  # this many fit in the offer itself
_FEW = 4  # if more than one digest in so many is unsent, the store is probably only incomplete
_SAFETY_BITS = 5  # if all guesses are wrong, one passes in 1 run of 2**this


def write_compare(session: Session, selections: Selections, indices: list[int]) -> int:
    """Send COMPARE. Return how many bits of each guess are to follow."""
    conversations, bits = session.conversations, 0
    may_guess = len(indices) > INLINE_DIGESTS and Feature.GUESSES in conversations.agreed.features
    needs_none = session.options.verify_only or session.journal.listing.is_remembered
    size = len(indices) * DIGEST_SIZE
    if (
        may_guess
        and not needs_none
        and (conversations.spares_flights or conversations.is_quicker_whole(size))
    ):
        bits = len(indices).bit_length() + _SAFETY_BITS
    session.wire.tell(Kind.COMPARE, selections.write(indices), *[bits] * bool(bits))
    return bits


def read_compare(message: Fields, selections: Selections) -> tuple[list[int], int]:
    runs, bits = first(2, [*message, 0])
    return selections.read_some(runs), as_int(bits, most=64)


def write_digests(
    session: Session, digests: list[bytes], bits: int, unsent: Sequence[int] = ()
) -> Offer:
    """`unsent` are the places of those that --remember has no record of sending."""
    offer, corrections = Offer([b"".join(digests)], "digest"), list[Fields]()
    if bits:
        widths = bytes([bits]) * len(digests)
        (packed,) = first(1, session.wire.expect(Kind.GUESSES))
        if len(as_bytes(packed)) != (sum(widths) + 7) // 8:
            raise malformed("its guesses are not one for each file")
        theirs, last = array("Q", unpack(as_bytes(packed), widths)), 0
        for at, ours in enumerate(_fingerprints(digests)):
            if (ours ^ theirs[at]) % (1 << bits):
                corrections.append([at - last, digests[at]])
                last = at
    elif len(digests) > max(INLINE_DIGESTS, _FEW * len(unsent)):
        corrections = [[at - last, digests[at]] for last, at in pairwise([0, *unsent])]
    session.wire.tell(Kind.DIGESTS, offer.fields(), *[corrections] * bool(bits or corrections))
    return offer


def write_guesses(session: Session, guesses: list[bytes], bits: int) -> None:
    if bits:
        packed = pack(_fingerprints(guesses).tobytes(), bytes([bits]) * len(guesses))
        session.wire.tell(Kind.GUESSES, packed)


def read_digests(session: Session, message: Fields, guesses: list[bytes]) -> list[bytes]:
    (offer, corrections), guesses, at = first(2, [*message, []]), guesses.copy(), 0
    for correction in as_list(corrections):
        step, digest = first(2, correction)
        at += as_int(step, most=len(guesses) - 1 - at)
        guesses[at] = as_bytes(digest)[:DIGEST_SIZE].ljust(DIGEST_SIZE)
    if offered_sizes(offer) != [len(own := b"".join(guesses))]:
        raise ProtocolError("the far end offered other digests than were asked for.")
    (theirs,) = obtain(session, offer, [own], "digest")
    return [theirs[at : at + DIGEST_SIZE] for at in range(0, len(own), DIGEST_SIZE)]


def _fingerprints(digests: Iterable[bytes]) -> "array[int]":
    return array("Q", (int.from_bytes(digest[:8], "little") for digest in digests))
