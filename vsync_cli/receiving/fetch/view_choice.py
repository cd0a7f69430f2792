"""Whether to ask the sender for views, and of which files: where the link is slower than the work.

The receiver knows only its old files, so it asks wherever the quickest view might pay. The sender
judges again, by the members that differ and the manner that they need.
"""

from collections.abc import Sequence
from math import inf

from vsync_cli.engine.interface import Pair
from vsync_cli.engine.planners.costs import FRUGAL, METERED, SLOW_LINK
from vsync_cli.link.model import BYTES_IN_FLIGHT
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.protocol.abilities import Feature
from vsync_cli.protocol.session import Session
from vsync_cli.receiving.fetch.archive_guesses import ArchiveGuess, guess_archive
from vsync_cli.receiving.fetch.layout import Pairing
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.read.file_sequence import File, sequence_of
from vsync_cli.tree.walk import Walker
from vsync_cli.views.glance import glance

# A look at a small file takes longer than a fast link takes over it. So once that many in a row
# were no archives, only some of the rest are looked at, until one is.
_SMALL, _PATIENCE, _THINNING = 1 << 13, 64, 16
_SURELY_WIDE = 60e6  # bytes a second, as guessed from a round trip that only a LAN or a pipe has
_LOOK_SECONDS = 0.01  # of the looks that find one archive; a file that crosses sooner is small too
_ASKING_ROUNDS, _LOADING_SECONDS = 2, 0.03  # to agree on views, and load their code at both ends
# A large plain basis is a weak sign: most files that have one were only cut short.
_LEAST_FROM_PLAIN = 1 << 14
_SLOW_TO_UNPACK = 8 << 20  # packed bytes, whose view takes longer than a few round trips do
_WORTH_A_ROUND_TRIP = 8 * BYTES_IN_FLIGHT
_USUAL_EXPANSION = 4
_MESSAGES = 30  # bytes, which is all that a round trip costs under `--rounds max`
# Addresses that stand in a view cost about this share of their program, if they have moved. Having
# them predicted takes a few round trips instead.
_ADDRESS_SHARE, _PREDICTING_ROUNDS, _FAR_PREDICTING_ROUNDS = 1 / 20, 2, 8


class ViewChoice(NamedTuple):
    guesses: dict[int, ArchiveGuess]  # by entry
    bandwidth: float  # bytes a second
    goes_ahead: bool
    round_cost: float | None  # in bytes, if addresses are to be withheld and predicted


class ViewChooser:
    def __init__(self, session: Session, listing: Listing, walker: Walker) -> None:
        self._options, self._listing, self._walker = session.options, listing, walker
        self._conversations, self._rounds = session.conversations, session.options.rounds
        self._model = session.wire.link.model
        self._expects_cuts = session.journal.history is not None  # under --retry

    def is_slow_to_unpack(self, file: File) -> bool:
        if file.size < _SLOW_TO_UNPACK:
            return False
        with sequence_of(file, self._walker) as source:
            return glance(source) is not None

    def choose(self, files: Sequence[Pairing], *, may_go_ahead: bool) -> ViewChoice | None:
        conversations, options, sizes = self._conversations, self._options, self._listing.sizes
        if not (guesses := self._find(files)):
            return None
        ahead = may_go_ahead and conversations.spares_flights
        is_strong = any(
            not it.is_plain or sizes[at] >= _WORTH_A_ROUND_TRIP for at, it in guesses.items()
        )
        if self._rounds == "auto" and not (ahead or is_strong):
            return None
        evens = {entry: guess.hint.break_even(sizes[entry]) for entry, guess in guesses.items()}
        work = sum(guess.hint.seconds(sizes[entry]) for entry, guess in guesses.items())
        bandwidth = self._bandwidth(work, max(evens.values()), sum(sizes[at] for at in guesses))
        bandwidth = min(bandwidth, options.bwlimit or inf)
        guesses = {entry: guess for entry, guess in guesses.items() if evens[entry] > bandwidth}
        round_cost = self._round_cost(guesses, bandwidth)
        ahead = ahead and round_cost is None
        pairs = [Pair(_USUAL_EXPANSION * sizes[entry], 0, 1) for entry in guesses]
        if not guesses or self._is_too_little({at: evens[at] for at in guesses}, bandwidth):
            return None
        if ahead and not conversations.would_climb(pairs):
            return None
        return ViewChoice(guesses, bandwidth, ahead, round_cost)

    def _find(self, files: Sequence[Pairing]) -> dict[int, ArchiveGuess]:
        features, guesses, misses = self._conversations.agreed.features, {}, 0
        bandwidth = self._model.bandwidth if self._rounds == "auto" else 0
        scans, small = Feature.CODECS in features, max(_SMALL, bandwidth * _LOOK_SECONDS)
        samples = bandwidth < _SURELY_WIDE
        for change, size, _, bases, _ in files:
            olds = [change.relative, *bases] if change.relative else bases
            if self._listing.holes.get(change.entry):
                continue
            misses += 1
            is_thinned = size < small and misses > _PATIENCE and misses % _THINNING
            if is_thinned and self._rounds == "auto":
                continue
            guess = guess_archive(olds, size, self._walker, scans=scans, samples=samples)
            if guess and (not guess.is_plain or size >= _LEAST_FROM_PLAIN):
                guesses[change.entry], misses = guess, 0
        return guesses

    def _is_too_little(self, evens: dict[int, float], bandwidth: float) -> bool:
        """Whether the files would cross before their views were agreed on, where bytes are free."""
        if self._rounds != "auto" or 8 * bandwidth < METERED:
            return False
        sizes = self._listing.sizes
        gain = sum(sizes[at] / bandwidth - sizes[at] / even for at, even in evens.items())
        return gain < _ASKING_ROUNDS * self._model.round_trip + _LOADING_SECONDS

    def _round_cost(self, guesses: dict[int, ArchiveGuess], bandwidth: float) -> float | None:
        """Return what a round trip is worth in bytes, if predicting addresses is worth some."""
        if self._expects_cuts:  # a cut would lose all the views that wait for their addresses
            return None
        if self._rounds != "auto":
            return _MESSAGES if self._rounds == "max" else None
        cost, rounds = bandwidth * self._model.round_trip, _PREDICTING_ROUNDS
        if self._conversations.spares_flights:  # too dear to spend on what may hold no program
            rounds = _FAR_PREDICTING_ROUNDS
            guesses = {at: it for at, it in guesses.items() if it.hint.codec.has_addresses}
        at_stake = _ADDRESS_SHARE * sum(self._listing.sizes[entry] for entry in guesses)
        return cost if at_stake > rounds * cost else None

    def _bandwidth(self, work: float, enough: float, size: int) -> float:
        conversations = self._conversations
        if self._rounds != "auto":
            return (FRUGAL if self._rounds == "max" else SLOW_LINK).second / 8
        if conversations.pinger:
            conversations.pinger.probe(work, enough, size)
        is_guess = not (conversations.pinger and self._model.is_timed)
        return SLOW_LINK.second / 8 if is_guess else self._model.bandwidth
