"""Both sides of mending the aligned tiles by Reed-Solomon, in two instalments.

The first comes with the ladder, and is enough for most codewords. The receiver names the others
along with what the ladder left open, and the second comes with the literals. So it takes no flight
of its own. What the second leaves wrong is settled as it is, and fails its file's digest.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

from vsync_cli.codes.hamming import Sketcher
from vsync_cli.codes.interleaving import WORD, Decoder, Interleaving
from vsync_cli.codes.patch import Patch
from vsync_cli.engine.asker import Asker
from vsync_cli.engine.conversation_end import End
from vsync_cli.engine.interface import Range, Stretch
from vsync_cli.engine.one_round.excerpt import Excerpt
from vsync_cli.engine.one_round.ladder_messages import MARKS, Aligned, Shortfall
from vsync_cli.engine.planners.instalments import MOST_ERRORS, second_instalment
from vsync_cli.errors import ProtocolError

_NEAR = 16  # bytes; wrong ones that are so close share a patch, which is quicker than two


class _Side:
    def __init__(self, end: End, excerpt: Excerpt, aligned: Aligned, seed: int) -> None:
        self._bits, self._excerpt, self._aligned = end.shared.bits, excerpt, aligned
        self._interleaving = Interleaving(seed, excerpt.size, aligned.codewords)

    def _first_instalment(self) -> tuple[bytes, bytes]:
        """Return this end's sketch of all the aligned tiles, and each codeword's syndromes."""
        aligned, interleaving = self._aligned, self._interleaving
        sketcher = Sketcher(aligned.strata, interleaving.seed + 1)
        chunks, every = sketcher.passing(self._excerpt.chunks()), range(aligned.codewords)
        syndromes = interleaving.syndromes(chunks, every, 0, aligned.syndromes)
        self._bits["gauge"] += 8 * aligned.strata.size
        self._bits["reed_solomon"] += 8 * len(syndromes)
        return sketcher.finish(), syndromes

    def _second_instalment(self, shortfall: Shortfall) -> bytes:
        first = self._aligned.syndromes
        self._bits["reed_solomon"] += 8 * WORD * len(shortfall.codewords) * shortfall.more
        return self._interleaving.syndromes(
            self._excerpt.chunks(), shortfall.codewords, first, first + shortfall.more
        )


class SyndromeGiver(_Side):
    def first_instalment(self) -> bytes:
        return b"".join(self._first_instalment())

    def second_instalment(self, shortfall: Shortfall) -> list[bytes]:
        return [self._second_instalment(shortfall)] if shortfall.more else []


class SyndromeTaker(_Side):
    def __init__(
        self, end: Asker, stretches: Sequence[Stretch], aligned: Aligned, seed: int
    ) -> None:
        super().__init__(end, unshifted(end, stretches), aligned, seed)
        self._end, self._stretches = end, stretches
        self._decoder, self._shortfall = Decoder(self._interleaving), Shortfall()

    def take_first(self, receive: Callable[[], bytes]) -> Shortfall:
        """Decode the first instalment, and return what the second should hold."""
        (sketch, syndromes), decoder = self._first_instalment(), self._decoder
        message = _of_length(receive(), len(sketch) + len(syndromes))
        decoder.take(syndromes, message[len(sketch) :])
        if decoder.open:
            strata = self._aligned.strata
            more = second_instalment(
                self._interleaving, decoder, strata, strata.flips(sketch, message[: len(sketch)])
            )
            self._shortfall = Shortfall(list(decoder.open), more) if more else Shortfall()
        return self._shortfall

    def marks(self) -> set[int]:
        """Return the stretches of the progress map in which a wrong word has been found."""
        size, wrong = self._end.shared.size, self._wrong_runs()
        return {
            (start + run[0][0]) * MARKS // size for (start, _, _), runs in wrong for run in runs
        }

    def take_second(self, receive: Callable[[], bytes]) -> None:
        """Decode the second instalment, if one was asked for, and settle the aligned tiles."""
        if self._shortfall.more:
            syndromes = self._second_instalment(self._shortfall)
            self._decoder.take(syndromes, _of_length(receive(), len(syndromes)))
        self._end.mended["reed_solomon"] += self._decoder.errors
        for (start, stop, offset), runs in self._wrong_runs():
            patches = [self._patch(start + offset, run) for run in runs]
            self._end.rebuild.patch(start, stop, offset, offset, patches)

    def _wrong_runs(self) -> Iterator[tuple[Stretch, Iterator[list[tuple[int, int]]]]]:
        """Yield each stretch with its wrong bytes, in runs of places within it and XORs."""
        is_bounded = self._decoder.errors <= MOST_ERRORS
        wrong, base = self._decoder.wrong_bytes() if is_bounded else iter(()), 0
        held = next(wrong, None)

        def before(end: int) -> Iterator[tuple[int, int]]:
            nonlocal held
            while held and held[0] < end:
                yield held[0] - base, held[1]
                held = next(wrong, None)

        for stretch in self._stretches:
            size = stretch[1] - stretch[0]
            yield stretch, _runs(before(base + size))
            base += size

    def _patch(self, old_start: int, run: list[tuple[int, int]]) -> Patch:
        first, last = run[0][0], run[-1][0]
        symbols = bytearray(self._end.tape.read(old_start + first, old_start + last + 1))
        for place, xor in run:
            symbols[place - first] ^= xor
        return Patch(first, bytes(symbols))


def unshifted(end: End, stretches: Iterable[Stretch]) -> Excerpt:
    """Return what the old sequence has for these stretches, with zeros beyond its end."""
    old = end.content

    def read(start: int, stop: int) -> bytes:
        return old.read(min(start, old.size), min(stop, old.size)).ljust(stop - start, b"\0")

    ranges: list[Range] = [(start + offset, stop + offset) for start, stop, offset in stretches]
    return Excerpt(read, ranges)


def _runs(wrong: Iterable[tuple[int, int]]) -> Iterator[list[tuple[int, int]]]:
    run: list[tuple[int, int]] = []
    for each in wrong:
        if run and each[0] - run[-1][0] > _NEAR:
            yield run
            run = []
        run.append(each)
    if run:
        yield run


def _of_length(message: bytes, length: int) -> bytes:
    if len(message) != length:
        raise ProtocolError("the syndromes are damaged: their length is wrong")
    return message
