"""A run's messages on a link. Each is a list of fields, compressed when that makes it smaller."""

from collections.abc import Callable, Sequence
from enum import IntEnum

from vsync_cli.codes.compressor import zstd
from vsync_cli.errors import ProtocolError
from vsync_cli.link.duplex import Link
from vsync_cli.link.frames import DATA, MAX_PAYLOAD, Frame
from vsync_cli.protocol.fields import Value, as_list, decode, encode, malformed

Fields = Sequence[Value]

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"  # no list begins so: its tag is in the two lowest bits
_WORTH_COMPRESSING = 100


class Kind(IntEnum):
    HELLO = 3  # from each end, first
    LISTING = 4  # the sender's offer of the listing
    DIGESTS = 5  # the sender's offer of the digests that COMPARE named
    SEALS = 6  # the sender's digests of the files that it has sent
    ASK = 7  # the receiver wants a conversation about the last offer
    COMPARE = 8  # the receiver wants the digests of some files
    FETCH = 9  # the receiver wants a conversation about some files
    VERDICT = 10  # the receiver has finished
    NOTES = 11  # items, warnings and notices, from the far end at any time
    PING = 12  # the receiver's probe of the link, and the sender's echo
    GUESSES = 13  # the receiver's fingerprints for the files that COMPARE named
    LOOK = 14  # the receiver asks whether some files are archives
    VIEWS = 15  # the sender says which archives it has opened
    FOLDER_SIZES = 16  # the receiver's question, and the sender's answer
    FAR_LIST = 17  # the far end's answer to a HELLO that asks for a list of names
    REMOVE = 18  # the receiver has some entries for good; the sender has dealt with its own
    RECALL = 22  # the receiver wants a patch against some old files
    RECALLED = 23  # the sender says which of them it has copies of
    PATCH = 24  # one part of its patch
    WATCH = 25  # a step that --watch adds to a run
    DATABASES = 26  # like COMPARE, but for digests that pass over what SQLite changes in a copy
    SIEVE = 27  # the receiver asks which of its entries are extra; the sender's answer
    ADDRESSES = 28  # the receiver asks for what views withheld, and the sender answers


def pack(fields: Fields) -> bytes:
    plain = encode(fields)
    return min(plain, zstd.compress(plain), key=len) if len(plain) > _WORTH_COMPRESSING else plain


def unpack(payload: bytes) -> Fields:
    if payload.startswith(_ZSTD_MAGIC):
        decompressor = zstd.ZstdDecompressor()
        try:
            payload = decompressor.decompress(payload, MAX_PAYLOAD)
        except zstd.ZstdError as error:
            raise malformed(str(error)) from None
        if not decompressor.eof:
            raise malformed(f"it is cut short, or unpacks to over {MAX_PAYLOAD:,} bytes")
    return as_list(decode(payload))


class Wire:
    """Sends and receives messages. It is also the engine's channel, in DATA frames."""

    def __init__(self, link: Link) -> None:
        self.link = link
        link.forget_handlers()  # of an earlier run
        self.amid: dict[int, Callable[[Fields], None]] = {}  # handlers of kinds that interleave
        self.sizes = dict.fromkeys(Kind, 0)  # payload bytes of each kind, both ways

    def tell(self, kind: Kind, *fields: Value) -> None:
        payload = pack(fields)
        self.sizes[kind] += len(payload)
        self.link.send(payload, kind)

    def hear(self, *kinds: Kind) -> tuple[Kind, Fields]:
        """Return the next message, which must be of one of these kinds."""
        kind, payload = self._next(kinds)
        return Kind(kind), self._opened(Kind(kind), payload)

    def expect(self, kind: Kind) -> Fields:
        return self.hear(kind)[1]

    def take_amid(self, kind: Kind) -> None:
        """Hand any messages of `kind` that have come to their handler in `amid`. Never wait."""
        self.link.poll()
        while (payload := self.link.take_if_next(kind)) is not None:
            self.amid[kind](self._opened(kind, payload))

    def listen(self, kind: Kind, handler: Callable[[Fields], None]) -> None:
        """Handle messages of a kind whenever they come, even while this end is sending."""
        self.link.handle(kind, lambda payload: handler(self._opened(kind, payload)))

    def send(self, message: bytes) -> None:
        self.link.send(message)

    def receive(self) -> bytes:
        return self._next([DATA]).payload

    def _next(self, kinds: Sequence[int]) -> Frame:
        while (frame := self.link.next_frame()).kind not in kinds:
            if frame.kind not in self.amid:
                raise _out_of_turn(frame.kind)
            self.amid[frame.kind](self._opened(Kind(frame.kind), frame.payload))
        return frame

    def _opened(self, kind: Kind, payload: bytes) -> Fields:
        self.sizes[kind] += len(payload)
        return unpack(payload)


def _out_of_turn(kind: int) -> ProtocolError:
    return ProtocolError(f"the far end sent a message of kind {kind} out of turn.")
