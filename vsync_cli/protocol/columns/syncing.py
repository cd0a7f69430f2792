"""Syncs columns that are held in memory: the listing's, or one of digests.

The sender offers their sizes and a digest. If the receiver's own columns have that digest, that
is all it costs. Otherwise the engine works from them, and the result is accepted only on the
digest. Small columns travel in the offer itself, which saves a round trip.
"""

from collections import deque
from collections.abc import Sequence
from itertools import accumulate, pairwise

from vsync_cli.engine.interface import InMemory, Pair, in_bytes
from vsync_cli.errors import ProtocolError
from vsync_cli.protocol.fields import Value, as_bytes, as_int, as_list, first
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.wire import Fields, Kind, pack
from vsync_cli.tree.read.digests import digest_of

MAX_OFFER = 1 << 30  # bytes in all columns together
INLINE = 400  # packed bytes: about what an unchanged tree may cost in all
_NOT_WORTH_A_ROUND = 1 << 15  # bytes, which pack into less than a long link has in flight
_MAX_COLUMNS = 64
_BASIS_MARK = 8  # bytes of a digest, which name the columns that a patch can be made against


class Offer:
    """Columns that the sender offers. Their bits are counted under `kind`."""

    def __init__(self, columns: Sequence[bytes], kind: str, last: bytes = b"") -> None:
        """`last` is what the receiver probably has, and may ask for a patch against."""
        self._last = last
        self._sizes = list(map(len, columns))
        self._data, self._kind = b"".join(columns), kind

    def fields(self, inline: int = INLINE) -> Fields:
        if len(self._data) <= 16 * inline and len(pack([self._data])) <= inline:
            return [self._sizes, None, self._data]
        is_patchable = self._last and self._last != self._data
        basis = [digest_of(self._last)[:_BASIS_MARK]] if is_patchable else []
        return [self._sizes, digest_of(self._data), None, *basis]

    def answer(self, session: Session, ask: Fields) -> None:
        whole, wants_patch = first(2, [*ask, False])
        if wants_patch:
            from vsync_cli.protocol.messages.patches import send_patch

            deque(send_patch(session.wire, InMemory(self._last), InMemory(self._data)), maxlen=0)
            return
        with session.conversations.about(self._kind):
            sizes = list(filter(None, self._sizes))
            session.conversations.send(InMemory(self._data), sizes, whole=bool(whole))


def offered_sizes(offer: Value) -> list[int]:
    listed = as_list(first(1, offer)[0])
    if len(listed) > _MAX_COLUMNS or sum(sizes := list(map(as_int, listed))) > MAX_OFFER:
        raise ProtocolError(f"the far end's listing is past the limit of {MAX_OFFER:,} bytes.")
    return sizes


def obtain(session: Session, offer: Value, own: Sequence[bytes], kind: str) -> list[bytes]:
    """Return the offered columns, working from `own`. There are at least as many as those."""
    sizes, (_, digest, inline) = offered_sizes(offer), first(3, offer)
    if len(sizes) < len(own):
        raise ProtocolError("the far end offered too few columns.")
    if inline is None:
        basis = as_list(offer)[3:4]
        if basis and basis == [digest_of(had := b"".join(own))[:_BASIS_MARK]]:
            from vsync_cli.protocol.messages.patches import hear_parts, patched

            session.wire.tell(Kind.ASK, False, True)
            data = patched(hear_parts(session.wire), had, sum(sizes))
            own = _split(data, sizes)
        with session.conversations.about(kind):
            data = _converse(session, sizes, as_bytes(digest), own)
    else:
        data = as_bytes(inline)
    if len(data) != sum(sizes):
        raise ProtocolError("the far end's columns do not have the sizes that it gave.")
    return _split(data, sizes)


def _split(data: bytes, sizes: list[int]) -> list[bytes]:
    return [data[start:stop] for start, stop in pairwise([0, *accumulate(sizes)])]


def _converse(session: Session, sizes: list[int], digest: bytes, own: Sequence[bytes]) -> bytes:
    data, old_sizes = b"".join(own), [*map(len, own), *[0] * (len(sizes) - len(own))]
    for attempt in range(3):
        if digest_of(data) == digest:
            return data
        is_short = sum(sizes) < _NOT_WORTH_A_ROUND and session.conversations.spares_flights
        whole = attempt == 2 or len(data) < INLINE or is_short
        ranges = pairwise([0, *accumulate(old_sizes)])
        pairs = [Pair(size, *old) for size, old in zip(sizes, ranges, strict=True) if size]
        session.wire.tell(Kind.ASK, whole)
        had = InMemory(data)
        result = session.conversations.receive(had, pairs, whole=whole, repair=attempt > 0)
        data, old_sizes = b"".join(in_bytes(result, had)), sizes
    if digest_of(data) != digest:
        raise ProtocolError("the far end's columns do not have the digest that it gave.")
    return data
