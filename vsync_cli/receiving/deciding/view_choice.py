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
from vsync_cli.receiving.context import Context
from vsync_cli.receiving.deciding.archive_hunches import Hunch, find_hunch
from vsync_cli.receiving.deciding.basis_choice import BasisChooser
from vsync_cli.receiving.steps import Step
from vsync_cli.tree.file_sequence import File
from vsync_cli.tree.free_memory import free_memory
from vsync_cli.views.methods import TOKENS, plain
from vsync_cli.views.prices import MOST_MEMORY, affordable_size, break_even, seconds

_LEAST = 256  # bytes; a smaller file costs little more than asking about it
# A look at a small file takes longer than a fast link takes over it. So once that many in a row
# were no archives, only some of the rest are looked at, until one is.
_SMALL, _PATIENCE, _THINNING = 1 << 13, 64, 16
# A large plain basis is a weak sign: most files that have one were only cut short.
_LEAST_FROM_PLAIN = 1 << 14
_WORTH_A_ROUND_TRIP = 8 * BYTES_IN_FLIGHT


class ViewChoice(NamedTuple):
    hunches: dict[Step, Hunch]
    bandwidth: float  # bytes a second
    goes_ahead: bool


class ViewChooser:
    def __init__(self, context: Context, chooser: BasisChooser) -> None:
        self._context, self._chooser = context, chooser
        self._conversations, self._rounds = context.session.conversations, context.options.rounds
        self._surveyed_for, self._surveyed = 0.0, 0.0  # seconds of work, and the bandwidth

    def choose(
        self, files: Sequence[tuple[Step, File | None]], *, may_go_ahead: bool
    ) -> ViewChoice | None:
        """`files` are steps with the bases that they would be worked from plainly."""
        conversations, options = self._conversations, self._context.options
        is_allowed = options.unpack and options.alphabet == "bytes"
        is_possible = is_allowed and Feature.VIEWS in conversations.agreed.features
        if not (hunches := self._affordable(self._find(files), files) if is_possible else None):
            return None
        ahead = may_go_ahead and conversations.spares_flights
        is_strong = any(
            hunch.archive or self._size(step) >= _WORTH_A_ROUND_TRIP
            for step, hunch in hunches.items()
        )
        if self._rounds == "auto" and not (ahead or is_strong):
            return None
        unpacked = {step: hunch.unpacked(self._size(step)) for step, hunch in hunches.items()}
        evens = {step: break_even(self._size(step), unpacked[step], TOKENS) for step in hunches}
        work = sum(seconds(size, plain()) for size in unpacked.values())
        bandwidth = self._bandwidth(work, max(evens.values()), sum(map(self._size, hunches)))
        bandwidth = min(bandwidth, options.bwlimit or inf)
        hunches = {step: hunch for step, hunch in hunches.items() if evens[step] > bandwidth}
        pairs = [Pair(unpacked[step], 0, 1) for step in hunches]
        if not hunches or (ahead and not conversations.would_climb(pairs)):
            return None
        return ViewChoice(hunches, bandwidth, ahead)

    def _find(self, files: Sequence[tuple[Step, File | None]]) -> dict[Step, Hunch]:
        context, hunches, misses = self._context, {}, 0
        for step, basis in files:
            if (size := self._size(step)) < _LEAST or context.listing.holes.get(step.index):
                continue
            misses += 1
            if (
                self._rounds == "auto"
                and size < _SMALL
                and misses > _PATIENCE
                and misses % _THINNING
            ):
                continue
            hunch = find_hunch(step, size, basis, self._chooser, context.walker)
            if hunch and (hunch.archive or size >= _LEAST_FROM_PLAIN):
                hunches[step], misses = hunch, 0
        return hunches

    def _affordable(
        self, hunches: dict[Step, Hunch], files: Sequence[tuple[Step, File | None]]
    ) -> dict[Step, Hunch]:
        """As many of the hunches as this end has the memory to follow."""
        if not hunches:
            return hunches
        left = affordable_size(free_memory(MOST_MEMORY)) - sum(self._size(s) for s, _ in files)
        kept = {}
        for step, hunch in hunches.items():
            if (size := hunch.unpacked(self._size(step))) <= left:
                kept[step], left = hunch, left - size
        return kept

    def _size(self, step: Step) -> int:
        return self._context.listing.sizes[step.index]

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
