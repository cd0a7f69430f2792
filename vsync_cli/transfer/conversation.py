"""Carries one conversation of the engine over a channel, from either end.

The result is only probably right: the caller accepts it on a digest, and asks again if not.
"""

import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from vsync_cli.engine.terms import AlphabetName, Content, Pair, Rounds, Snapshot
from vsync_cli.errors import ProtocolError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

QUESTIONS = 0  # how many kinds of question this release can answer
_CHUNK = 1 << 20


class Channel(Protocol):
    """Whole messages, in order. `send` blocks only when the link is behind."""

    def send(self, message: bytes) -> None: ...

    def receive(self) -> bytes: ...


@dataclass
class Conversations:
    """One end's conversations of a run. Both ends hold them in the same order."""

    channel: Channel
    seed: int  # 64 fresh bits that both ends know
    rounds: Rounds = "auto"
    questions: int = QUESTIONS  # how many kinds of question both ends know
    check_bits: int | None = None  # forces short checks, to exercise repair
    bits: Counter[str] = field(default_factory=Counter)  # exchanged so far, by kind

    def send(
        self,
        new: Content,
        sizes: Sequence[int],
        *,
        alphabet: AlphabetName = "bytes",
        whole: bool = False,
        watch: Callable[[Snapshot], None] | None = None,
        reached: Callable[[int], None] | None = None,
    ) -> int:
        """Answers until the receiver can rebuild `new`; returns the number of rounds.

        With `whole`, which both ends must agree on, nothing is asked. `reached(n)` is called
        between messages, when all that the first n bytes need has been sent.
        """
        for start in range(0, new.size, _CHUNK):
            stop = min(start + _CHUNK, new.size)
            message = zstd.compress(new.read(start, stop))
            self.bits["literal"] += 8 * len(message)
            self.channel.send(message)
            if reached:
                reached(stop)
        return 0

    def receive(
        self,
        old: Content,
        pairs: Sequence[Pair],
        *,
        alphabet: AlphabetName = "bytes",
        whole: bool = False,
        repair: bool = False,
        watch: Callable[[Snapshot], None] | None = None,
    ) -> tuple[int, Iterator[bytes]]:
        """Asks until all is settled; returns the number of rounds, and the new content in order.

        `repair` says that `old` is a result that failed its digest, and makes the checks long.
        The content must be read to its end before the channel is used again.
        """
        return 0, self._literals(sum(pair.size for pair in pairs))

    def _literals(self, size: int) -> Iterator[bytes]:
        for start in range(0, size, _CHUNK):
            message = self.channel.receive()
            self.bits["literal"] += 8 * len(message)
            wanted = min(_CHUNK, size - start)
            try:
                data = zstd.ZstdDecompressor().decompress(message, wanted)
            except zstd.ZstdError as error:
                raise ProtocolError(f"damaged literals: {error}") from None
            if len(data) != wanted:
                raise ProtocolError("the literals ended early")
            yield data
