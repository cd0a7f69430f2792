"""What the sender and the receiver have in common: a tape, shared state, and seeded keys."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from xxhash import xxh3_64_intdigest

from vsync_cli.codes import anchor
from vsync_cli.codes.tape import PAGE, open_tape
from vsync_cli.engine.alphabet import Alphabet
from vsync_cli.engine.interface import Content, Index, merged
from vsync_cli.engine.questions import FIELDS, Question
from vsync_cli.engine.shared_state import SharedState
from vsync_cli.named_tuples import NamedTuple

_AT_A_TIME = 8 * PAGE
_LIKE_AN_OPENING = 1 << 17  # bytes that are read in the time that it takes to open a file


class Setting(NamedTuple):
    """What both ends must agree on before they begin, and where they count their bits."""

    alphabet: Alphabet
    seed: int
    bits: Counter[str]
    modulus: int | None = None  # the seed of the checks' modulus, if it is not the conversation's
    fields: int = FIELDS  # how many of a question's fields both ends know
    has_instalments: bool = True  # whether both know all of a ladder's round, and not only 0.2.0's


class End:
    """Sizes and places are counted in symbols."""

    def __init__(self, content: Content, sizes: Iterable[int], setting: Setting) -> None:
        self.alphabet = alphabet = setting.alphabet
        self.shared = SharedState(sizes, alphabet, setting.bits)
        self.tape_size = content.size * alphabet.per_byte
        self.content, self._seed, self.has_instalments = (
            content,
            setting.seed,
            setting.has_instalments,
        )
        read = alphabet.reader(content)
        files = len(self.shared.lanes[0].asks)
        is_slow = alphabet.per_byte > 1 or content.size < files * _LIKE_AN_OPENING
        self.tape = open_tape(
            read, self.tape_size, self.key("check"), setting.modulus, is_slow=is_slow
        )
        self.sketch_seed = self.key("sketch")
        self._anchor_seed = self.key("anchor")
        self._forms: dict[tuple[int, int], anchor.Form] = {}

    def key(self, use: str) -> int:
        return xxh3_64_intdigest(use.encode(), self._seed)

    def take_indexes(self, indexes: Iterable[Index]) -> None:
        """They are in order, and were made with the setting's modulus."""
        for index in indexes if self.alphabet.per_byte == 1 else ():
            self.tape.index(*index)

    def read_ahead(self, enough: Callable[[], bool]) -> None:
        """Spends a wait on hashing the pages that the first round's checks will need."""
        for start, stop in merged(self._likely_read()):
            for at in range(max(start + -start % PAGE, 0), stop - PAGE, _AT_A_TIME):
                if enough():
                    return
                self.tape.check(at, at + _AT_A_TIME, 0)

    def _likely_read(self) -> Iterator[tuple[int, int]]:
        return ((ask.start, ask.stop) for ask in self.shared.lanes[0].asks)

    def form(self, question: Question) -> anchor.Form:
        key = question.span or self.alphabet.span, question.anchor
        if key not in self._forms:
            self._forms[key] = anchor.form(self._anchor_seed, *key, self.alphabet.bits)
        return self._forms[key]
