"""What all codecs of deflate streams do alike. Each has only to say where its streams begin.

A stream is opened *flat*, with each segment's body beside its recipe, or *nested*, with the whole
recipe first and all the bodies as one part.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from heapq import nlargest
from operator import attrgetter

from vsync_cli.views._kernels import MOST_GOAL, MOST_PACKED, MOST_PLAIN, Inflater, Rebuilder
from vsync_cli.views.codec import Codec, Feed, Manner, Member, Part, Piece, key_of
from vsync_cli.views.deflate.choosing import better_method, choose_method
from vsync_cli.views.deflate.methods import AS_BEFORE, TOKENS, seconds_a_byte
from vsync_cli.views.deflate.segment_reader import Segment, SegmentReader
from vsync_cli.views.sections import ViewReader, numbers
from vsync_cli.views.sources import BadView, InMemory, NoView, Source, Stored

FLAT, NESTED = 1, 4  # kinds of section
UNMEASURED = 1  # as the setting of a member whose sizes are only claimed
MOST_RECIPE = 32 << 20  # of a nested stream; both ends hold it in memory
IN_MEMORY = MOST_GOAL  # a longer part goes to scratch space
GOAL = MOST_GOAL  # the inflated size of a segment
_MEMBER_SECONDS = 250e-6  # in the view, the basis and the repacking
_OWN_CHOICE, _MOST_CHOICES = 1 << 18, 32  # a stream this large may have an encoder of its own

# Members may be packed at different levels, and a sample may not tell two levels apart. So other
# methods are tried on a segment that has more corrections than both of these.
WORTH_TRYING = 64  # whose bytes outweigh the time of the trials
POOR_SHARE = 1 / 1024  # of its tokens: flushes explain fewer, and a wrong level gives more
MOST_VAIN_TRIES = 4  # after so many that found nothing better, the encoder is not one we know


class _Skimming(SegmentReader):
    """Decodes tokens and copies no bytes, so that its time goes by the packed size alone."""

    def __init__(self) -> None:
        super().__init__(Inflater(MOST_GOAL, True))


class _Inflating(SegmentReader):
    def __init__(self) -> None:
        super().__init__(Inflater(GOAL))
        self.vain_tries = 0


class DeflateCodec(Codec):
    def stream_at(self, source: Source, start: int, stop: int) -> Member:
        """Return the stream that starts here, as far as it is sound."""
        member = self._skimmed(source, start, stop)
        return member._replace(key=key_of(source, start, member.stop))

    def measured(self, source: Source, member: Member) -> Member:
        if member.setting != UNMEASURED:
            return member
        found = self._skimmed(source, member.start, member.stop)
        return found._replace(key=member.key, packed=member.packed)

    def _skimmed(self, source: Source, start: int, stop: int) -> Member:
        reader, end, size, is_sound = self.level.shared(_Skimming), start, 0, False
        for segment in reader.segments(source, start, stop):
            end, size, is_sound = segment.stop, size + segment.size, segment.is_last
            if not is_sound:
                self.terms.meanwhile()
        packed = end - start if size else reader.inflater.reached()
        return Member(self.id, start, end, 0, packed, size, is_sound)

    def seconds(self, member: Member) -> float:
        method = member.manner.method if member.manner else TOKENS
        return member.unpacked * seconds_a_byte(method) + _MEMBER_SECONDS

    def choose(
        self, source: Source, members: Sequence[Member], like: Manner | None, *, plainly: bool
    ) -> list[Member]:
        results = []
        for group in self._groups(members):
            spans = [(each.start, each.stop) for each in group]
            choice = choose_method(source, spans, like and like.method, knows_go=self.terms.scans)
            if choice and not (plainly and choice.is_hopeless):
                method = choice.closest if plainly else choice.method
                manner = Manner(method, choice.has_long_recipe)
                results += [each._replace(manner=manner) for each in group]
        return results

    def follow(self, source: Source, members: Sequence[Member], manner: Manner) -> list[Member]:
        if self.terms.scans and not manner.is_plain:  # which says only that some are tokens
            return self.choose(source, members, None, plainly=False)
        return [each._replace(manner=manner) for each in members]

    def _groups(self, members: Sequence[Member]) -> list[Sequence[Member]]:
        """Return the groups of members that are taken to have one encoder."""
        largest = nlargest(_MOST_CHOICES * self.terms.scans, members, key=attrgetter("packed"))
        alone = {each for each in largest if each.packed >= _OWN_CHOICE}
        rest = [each for each in members if each not in alone]
        return [*([each] for each in alone), *([rest] if rest else [])]

    def open(self, source: Source, member: Member, *, is_basis: bool) -> Iterator[Piece]:
        assert member.manner
        recipe = bytearray()
        nests = member.manner.is_plain and not self.level.is_deepest
        if nests and (part := self._inflated(source, member, is_basis, recipe)):
            with closing(part):
                yield numbers(NESTED, len(recipe)) + recipe
                yield Part(part)
            return
        for segment, head, body in self._segments(source, member, is_basis):
            yield bytes([FLAT] * segment.is_first) + head
            yield body

    def _inflated(
        self, source: Source, member: Member, is_basis: bool, recipe: bytearray
    ) -> Stored | None:
        """Return the stream's contents, and add to `recipe`. None if either takes too much room."""

        def bodies() -> Iterator[bytes]:
            for _, head, body in self._segments(source, member, is_basis):
                recipe.extend(head)
                if len(recipe) > MOST_RECIPE:
                    raise NoView("the recipe is too long to hold")
                self.terms.meanwhile()
                yield body

        try:
            is_short = member.unpacked <= IN_MEMORY
            store = self.terms.scratch
            part = InMemory(b"".join(bodies())) if is_short else store(bodies(), member.unpacked)
        except (NoView, OSError):
            return None
        if recipe:
            return part
        part.close()
        return None

    def _segments(
        self, source: Source, member: Member, is_basis: bool
    ) -> Iterator[tuple[Segment, bytes, bytes]]:
        """Yield each segment with its recipe and its body. A failure in the first yields none."""
        assert member.manner
        reader, method, last = self.level.shared(_Inflating), member.manner.method, None
        predicts = method != TOKENS and (not is_basis or member.manner.has_long_recipe)
        stop = member.stop if member.is_sound else min(member.stop + 1, source.size)
        for segment in reader.segments(source, member.start, stop):
            written = method if segment.is_first else AS_BEFORE
            found = self._corrections(method, written, segment) if predicts else (written, b"")
            if not found:
                break
            (written, corrections), inflater, last = found, reader.inflater, segment
            pieces = inflater.pieces()
            body = inflater.tokens() if method == TOKENS else inflater.plain()
            sizes = numbers(len(pieces), len(corrections), len(body))
            yield segment, bytes([written]) + sizes + pieces + corrections, body
            method = written or method
        if last and not is_basis and not (last.is_last and last.stop == member.stop):
            raise NoView("a stream has changed, or takes the matcher too long")

    def _corrections(self, method: int, written: int, segment: Segment) -> tuple[int, bytes] | None:
        """Return what to write as the method of the segment in hand, and its corrections."""
        reader = self.level.shared(_Inflating)
        found = reader.inflater.corrections(written, MOST_PLAIN)
        is_poor = found and found[1] > max(WORTH_TRYING, segment.tokens * POOR_SHARE)
        if found and is_poor and reader.vain_tries < MOST_VAIN_TRIES:
            better = better_method(reader.inflater, method, found[1], knows_go=self.terms.scans)
            reader.vain_tries += not better
            written = better or method
            found = reader.inflater.corrections(written, MOST_PLAIN)
        return found and (written, found[0])

    def rebuild(self, kind: int, feed: Feed) -> Iterator[bytes]:
        recipe = bodies = view = feed.view
        if kind == NESTED:
            held = view.take(view.number(MOST_RECIPE))
            recipe, size = ViewReader([held], len(held)), 0
            while recipe.more():
                size += _read_recipe(recipe)[3]
            recipe, bodies = ViewReader([held], len(held)), feed.part(size)
        rebuilder, is_last = self.level.shared(Rebuilder), False
        while not is_last:
            method, pieces, corrections, size = _read_recipe(recipe)
            written = rebuilder.write(method, pieces, corrections, bodies.take(size))
            if written is None:
                raise BadView("the view has a malformed segment")
            packed, is_last = written
            yield packed
        if kind == NESTED:
            recipe.finish()
            bodies.finish()


def _read_recipe(view: ViewReader) -> tuple[int, bytes, bytes, int]:
    """Return a segment's method, pieces and corrections, and the size of its body."""
    method = view.take(1)[0]
    pieces, corrections = view.number(MOST_PACKED), view.number(2 * MOST_PLAIN)
    size = view.number(2 * MOST_PLAIN)
    return method, view.take(pieces), view.take(corrections), size
