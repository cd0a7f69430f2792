"""What a codec is: the one thing that a new format must provide.

A codec finds *members* in a source, and opens each into sections of a view: a recipe, and *parts*.
A part is offered to all the codecs again, one level further down.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from importlib import import_module
from typing import Any, Protocol, TypeAlias, TypeVar
from weakref import proxy

from xxhash import xxh3_64

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.views.deflate.methods import TOKENS, is_method, plain
from vsync_cli.views.registry import CODECS, FIRST_CODECS
from vsync_cli.views.sections import ViewReader
from vsync_cli.views.sources import Source, Stored, read_chunks, store_in_memory

MOST_DEPTH = 4  # a program in a wheel in a layer in a packed image

_Tool = TypeVar("_Tool")


class Terms(NamedTuple):
    """What an end may open, and with what."""

    codecs: frozenset[int] = frozenset(CODECS)
    depth: int = MOST_DEPTH
    scans: bool = True  # if not, views are those of release 0.2.0
    bandwidth: float = 0  # bytes a second; a member that the link carries sooner stays packed
    # Stores so many bytes, or raises OSError.
    scratch: Callable[[Iterable[bytes], int], Stored] = store_in_memory
    has_memory: Callable[[int], bool] = lambda size: True  # beside what a conversation takes
    meanwhile: Callable[[], None] = lambda: None  # is called often during long work


FIRST_TERMS = Terms(FIRST_CODECS, depth=1, scans=False)


class Manner(NamedTuple):
    """How members are opened. A basis must be opened in the same manner to be of any use."""

    method: int = plain()  # of deflate streams; other codecs have no choice to tell of
    has_long_recipe: bool = False  # so that a basis is worth making with its recipe

    @property
    def is_plain(self) -> bool:
        """Whether the view holds the members' contents as they are."""
        return self.method != TOKENS

    @property
    def is_known(self) -> bool:
        return is_method(self.method)


class Member(NamedTuple):
    """A range of a source that a codec can open, or leave as it is."""

    codec: int
    start: int
    stop: int
    key: int | None  # 64 bits, equal for equal members. One without is opened along with any other.
    packed: int  # about what it costs to send as it is
    unpacked: int
    is_sound: bool = True  # if not, it reaches only to the damage, and serves only in a basis
    manner: Manner | None = None  # once that is chosen
    setting: int = 0  # for the codec's own use


class Part(NamedTuple):
    """Contents that stand in the view as sections of their own, at the next level."""

    source: Source


class Addresses(NamedTuple):
    """A program's targets, which follow its layout and its masked image.

    They stand in the view, or are *withheld* from it for the receiver to predict.
    """

    targets: bytes  # 32-bit words in this machine's order
    after: int  # the size of that layout and that image
    written: Callable[[], bytes]  # gives what stands for them, if they are not withheld


Piece: TypeAlias = bytes | Part | Addresses


class Feed(Protocol):
    """Gives a section that is being rebuilt its pieces, in the order in which they were made."""

    @property
    def view(self) -> ViewReader: ...
    def part(self, size: int) -> ViewReader: ...
    def withheld(self) -> bytes | None:
        """Return the next program's targets, or None if they follow in the view."""


class Level:
    """The codecs at one depth of one view, and the tools that they share there."""

    def __init__(self, terms: Terms, depth: int = 0) -> None:
        self.terms, self.depth = terms, depth
        self._tools: dict[object, Any] = {}

    @cached_property
    def below(self) -> "Level":
        return Level(self.terms, self.depth + 1)

    @property
    def is_deepest(self) -> bool:
        return self.depth + 1 >= self.terms.depth

    def codec(self, codec_id: int) -> "Codec":
        if codec_id not in self._tools:
            self._tools[codec_id] = codec_class(codec_id)(codec_id, self)
        codec: Codec = self._tools[codec_id]
        return codec

    def release(self) -> None:
        """Free the tools of this level and those below. They are made again if they are needed."""
        self._tools.clear()
        self.__dict__.pop("below", None)

    def shared(self, make: Callable[[], _Tool]) -> _Tool:
        if make not in self._tools:
            self._tools[make] = make()
        tool: _Tool = self._tools[make]
        return tool


class Codec(ABC):
    """Reads sources that are not trusted, and views that are not either."""

    outpacks_literals = False  # if so, its parts cost more to send than the member would

    def __init__(self, codec_id: int, level: Level) -> None:
        self.id, self.terms = codec_id, level.terms
        self.level: Level = proxy(level)  # weakly, so that its large buffers go as soon as it does

    @classmethod
    def version(cls) -> int | None:
        """Two ends use a codec only if this is equal. None says that it cannot work here."""
        return 1

    def listed(self, source: Source) -> list[Member] | None:
        """Return the members, if the whole source is in this format and has a list of them."""
        return None

    @abstractmethod
    def member_at(self, source: Source, at: int, stop: int) -> Member | None:
        """Return the member whose signature is at `at`, and which ends by `stop`.

        Much work in vain must give a member that is not sound, so that it is counted.
        """

    def measured(self, source: Source, member: Member) -> Member:
        """Return a member that was `listed`, with its true size."""
        return member

    @abstractmethod
    def seconds(self, member: Member) -> float:
        """Return the work of both ends on a member; the least, if it has no manner yet."""

    def choose(
        self, source: Source, members: Sequence[Member], like: Manner | None, *, plainly: bool
    ) -> list[Member]:
        """Return those of the members that can be rebuilt, each with its manner.

        `like` wins a tie. With `plainly`, the basis is not packed, so only contents will match it.
        """
        return list(members)

    def follow(self, source: Source, members: Sequence[Member], manner: Manner) -> list[Member]:
        """Return a basis's members, to be opened like those of a view in `manner`."""
        return list(members)

    @abstractmethod
    def open(self, source: Source, member: Member, *, is_basis: bool) -> Iterator[Piece]:
        """Yield sections that give the member's bytes, or nothing to leave it as it is.

        A basis is never rebuilt, so its recipe may be left short.
        """

    @abstractmethod
    def rebuild(self, kind: int, feed: Feed) -> Iterator[bytes]:
        """Yield the bytes of a section, whose first byte `kind` has been read. Raises BadView."""


def codec_class(codec_id: int) -> type[Codec]:
    found: type[Codec] = import_module(f"vsync_cli.views.codecs.{CODECS[codec_id].module}").CODEC
    return found


def versions(codec_ids: Iterable[int]) -> dict[int, int]:
    """Return the version of each of these codecs that works here."""
    found = {each: codec_class(each).version() for each in codec_ids if each in CODECS}
    return {each: version for each, version in found.items() if version is not None}


def key_of(source: Source, start: int, stop: int) -> int:
    key = xxh3_64()
    for chunk in read_chunks(source, start, stop):
        key.update(chunk)
    return key.intdigest()
