"""Whether to ask the sender for views, and of which files: where the link is slower than the work.

The receiver knows only its old files, so it asks wherever the quickest view might pay. The sender
judges again, by the members that differ and the method that they need.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from vsync_cli.engine.interface import Pair
from vsync_cli.engine.planners.costs import FRUGAL
from vsync_cli.engine.planners.gauge_choice import SLOW_LINK
from vsync_cli.protocol.abilities import Feature
from vsync_cli.protocol.link_survey import is_worth_a_survey, survey
from vsync_cli.protocol.link_timing import BYTES_IN_FLIGHT, SATELLITE_ROUND_TRIP
from vsync_cli.protocol.session import Session
from vsync_cli.receiving.fetch.archive_guesses import ArchiveGuess, guess_archive
from vsync_cli.receiving.fetch.layout import Pairing
from vsync_cli.tree.free_memory import free_memory
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.read.file_sequence import File, sequence_of
from vsync_cli.tree.walk import Walker
from vsync_cli.views.formats import look
from vsync_cli.views.methods import TOKENS, plain
from vsync_cli.views.prices import MOST_MEMORY, affordable_size, break_even, seconds

_LEAST = 256  # bytes; a smaller file costs little more than asking about it
# A look at a small file takes longer than a fast link takes over it. So once that many in a row
# were no archives, only some of the rest are looked at, until one is.
_SMALL, _PATIENCE, _THINNING = 1 << 13, 64, 16
# A large plain basis is a weak sign: most files that have one were only cut short.
_LEAST_FROM_PLAIN = 1 << 14
_SLOW_TO_UNPACK = 8 << 20  # packed bytes, whose view takes longer than a few round trips do
_WORTH_A_ROUND_TRIP = 8 * BYTES_IN_FLIGHT


class ViewChoice(NamedTuple):
    guesses: dict[int, ArchiveGuess]  # by entry
    bandwidth: float  # bytes a second
    goes_ahead: bool


def is_slow_to_unpack(file: File, walker: Walker) -> bool:
    if file.size < _SLOW_TO_UNPACK:
        return False
    with sequence_of(file, walker) as source:
        return look(source) is not None


class ViewChooser:
    def __init__(self, session: Session, listing: Listing, walker: Walker) -> None:
        self._options, self._listing, self._walker = session.options, listing, walker
        self._conversations, self._rounds = session.conversations, session.options.rounds
        self._surveyed_for, self._surveyed = 0.0, 0.0  # seconds of work, and the bandwidth

    def choose(self, files: Sequence[Pairing], *, may_go_ahead: bool) -> ViewChoice | None:
        conversations, options, sizes = self._conversations, self._options, self._listing.sizes
        is_allowed = options.unpack and options.alphabet == "bytes"
        is_possible = is_allowed and Feature.VIEWS in conversations.agreed.features
        if not (guesses := self._affordable(self._find(files), files) if is_possible else None):
            return None
        ahead = may_go_ahead and conversations.spares_flights
        is_strong = any(
            it.archive or sizes[at] >= _WORTH_A_ROUND_TRIP for at, it in guesses.items()
        )
        if self._rounds == "auto" and not (ahead or is_strong):
            return None
        unpacked = {entry: guess.unpacked(sizes[entry]) for entry, guess in guesses.items()}
        evens = {entry: break_even(sizes[entry], unpacked[entry], TOKENS) for entry in guesses}
        work = sum(seconds(size, plain()) for size in unpacked.values())
        bandwidth = self._bandwidth(work, max(evens.values()), sum(sizes[at] for at in guesses))
        bandwidth = min(bandwidth, options.bwlimit or inf)
        guesses = {entry: guess for entry, guess in guesses.items() if evens[entry] > bandwidth}
        pairs = [Pair(unpacked[entry], 0, 1) for entry in guesses]
        if not guesses or (ahead and not conversations.would_climb(pairs)):
            return None
        return ViewChoice(guesses, bandwidth, ahead)

    def _find(self, files: Sequence[Pairing]) -> dict[int, ArchiveGuess]:
        guesses, misses = {}, 0
        for change, size, _, bases, _ in files:
            olds = [change.relative, *bases] if change.relative else bases
            if size < _LEAST or not olds or self._listing.holes.get(change.entry):
                continue
            misses += 1
            is_thinned = size < _SMALL and misses > _PATIENCE and misses % _THINNING
            if is_thinned and self._rounds == "auto":
                continue
            guess = guess_archive(olds, size, self._walker)
            if guess and (guess.archive or size >= _LEAST_FROM_PLAIN):
                guesses[change.entry], misses = guess, 0
        return guesses

    def _affordable(
        self, guesses: dict[int, ArchiveGuess], files: Sequence[Pairing]
    ) -> dict[int, ArchiveGuess]:
        """Return as many of the guesses as this end has the memory to follow."""
        if not guesses:
            return guesses
        left = affordable_size(free_memory(MOST_MEMORY)) - sum(each.size for each in files)
        kept = {}
        for entry, guess in guesses.items():
            if (size := guess.unpacked(self._listing.sizes[entry])) <= left:
                kept[entry], left = guess, left - size
        return kept

    def _bandwidth(self, work: float, enough: float, size: int) -> float:
        conversations = self._conversations
        if self._rounds != "auto":
            return (FRUGAL if self._rounds == "max" else SLOW_LINK).second / 8
        is_far = conversations.spares_flights and not is_worth_a_survey(SATELLITE_ROUND_TRIP, work)
        if is_far or not conversations.time_ping:
            return SLOW_LINK.second / 8
        if work > 2 * self._surveyed_for:
            self._surveyed_for = work
            self._surveyed = survey(conversations.time_ping, work, enough, size)
        return self._surveyed
