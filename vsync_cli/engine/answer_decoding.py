"""Tries a part's codes on what the receiver has there. Only a result that fits the check counts."""

from array import array
from collections import Counter
from collections.abc import Iterator

from vsync_cli.codes import burst, hamming, reed_solomon, splice
from vsync_cli.codes.align import SURE
from vsync_cli.codes.patch import Patch
from vsync_cli.engine.conversation_end import End
from vsync_cli.engine.pieces import Piece


class Mender:
    def __init__(self, end: End, mended: Counter[str]) -> None:
        """The edits that each code mends are counted in `mended`."""
        self._old, self._alphabet, self._sketch_seed = end.tape, end.alphabet, end.sketch_seed
        self._mended = mended
        self.risk = 0.0  # the expected number of wrong results that fitted

    def mend(self, piece: Piece, numbers: "array[int]") -> list[Patch] | None:
        """The patches that make it right. Its edges then have the offsets that these assume."""
        if piece.ask.question.sketch:
            piece.check = numbers.pop()
        for left, right in _offset_pairs(piece):
            patches = self._mend_between(piece, left, right, numbers)
            if patches is not None:
                piece.left.offset, piece.left.state = left, SURE
                piece.right.offset, piece.right.state = right, SURE
                return patches
        return None

    def _mend_between(
        self, piece: Piece, left: int, right: int, numbers: "array[int]"
    ) -> list[Patch] | None:
        ask, gap, at = piece.ask, left - right, 0
        question = ask.question
        patch, code = None, "vt"
        if question.vt:
            at += 1
            if abs(gap) == 1:
                patch = self._vt(piece, left, right, numbers[0])
        if question.splice:
            width = min(question.splice - 1, ask.step)
            at += width
            if not patch and gap <= width <= piece.size:
                patch, code = self._splice(piece, left, right, numbers[at - width : at]), "splice"
        if question.syndromes:
            count = question.syndromes - ask.had_syndromes
            at += count
            if not patch and not gap:
                return self._reed_solomon(piece, left, numbers[at - count : at])
        if question.burst:
            patch, code = self._burst(piece, left, right, numbers[at:]), "splice"
        if question.sketch and not gap and self._fits(piece, self._read(piece, left)):
            return []
        if not patch:
            return None
        self._mended[code] += bool(gap or patch.symbols)  # a splice also fits what has no edit
        return [patch]

    def _read(self, piece: Piece, offset: int) -> bytes:
        return self._old.read(piece.start + offset, piece.stop + offset)

    def _fits(self, piece: Piece, symbols: bytes) -> bool:
        if bits := piece.ask.question.sketch:
            ours = hamming.sketch(symbols, self._sketch_seed, bits)
            return hamming.distance(ours, piece.check, bits) < hamming.NEAR
        fits = not (self._old.check_of(symbols, piece.start) ^ piece.check) % (1 << piece.ask.bits)
        self.risk += 0 if fits else 2.0**-piece.ask.bits
        return fits

    def _verified(self, piece: Piece, had: bytes, patch: Patch | None) -> Patch | None:
        if patch is None:
            return None
        rest = len(had) - (piece.size - patch.place - len(patch.symbols))
        return patch if self._fits(piece, had[: patch.place] + patch.symbols + had[rest:]) else None

    def _vt(self, piece: Piece, left: int, right: int, syndrome: int) -> Patch | None:
        had = self._old.read(piece.start + left, piece.stop + right)
        return self._verified(piece, had, self._alphabet.vt_mend(had, piece.size, syndrome))

    def _splice(self, piece: Piece, left: int, right: int, given: "array[int]") -> Patch | None:
        at_left = self._read(piece, left)
        at_right = at_left if left == right else self._read(piece, right)
        self.risk += piece.size / 2**piece.ask.bits
        parities = bytes(given.tolist())
        return splice.mend(
            self._old, at_left, at_right, parities, piece.start, piece.check, piece.ask.bits
        )

    def _reed_solomon(self, piece: Piece, offset: int, given: "array[int]") -> list[Patch] | None:
        ask, alphabet = piece.ask, self._alphabet
        block = alphabet.pack(self._read(piece, offset))
        known = piece.evidence if ask.had_syndromes and isinstance(piece.evidence, list) else []
        known += reed_solomon.difference(block, ask.had_syndromes, given, ask.question.syndromes)
        piece.evidence = known
        errors = reed_solomon.errors(known, len(block))
        if not errors:
            return None
        symbols = alphabet.unpack(reed_solomon.corrected(block, errors))[: piece.size]
        if not self._fits(piece, symbols):
            return None
        self._mended["reed_solomon"] += len(errors)
        word = 2 * alphabet.per_byte
        return [Patch(at * word, symbols[at * word : at * word + word]) for at, _ in errors]

    def _burst(self, piece: Piece, left: int, right: int, given: "array[int]") -> Patch | None:
        question = piece.ask.question
        had = self._old.read(piece.start + left, piece.stop + right)
        if not question.rows:
            piece.evidence = burst.locate(had, piece.size, (given[0], given[1]))
            return None
        assert isinstance(piece.evidence, burst.Window)
        patch = burst.mend(piece.evidence, question.burst, piece.size, bytes(given.tolist()))
        return self._verified(piece, had, patch)


def _offset_pairs(piece: Piece) -> Iterator[tuple[int, int]]:
    """The pairs of offsets worth trying. An unsure one may be within a symbol of the other."""
    left, right = piece.left.offset, piece.right.offset
    if piece.sure or piece.ask.parts == 1:
        yield left, right
    elif piece.right.state == SURE:
        yield from ((right, right), (right + 1, right), (right - 1, right))
    elif piece.left.state == SURE:
        yield from ((left, left), (left, left - 1), (left, left + 1))
