"""The receiver's judgement in a ladder's round: what to gauge, and how hard to search."""

from collections.abc import Sequence
from math import inf, log2, sqrt

from vsync_cli.codes import gauge, ladder
from vsync_cli.codes.gauge import GaugeForm, ShortForm
from vsync_cli.engine.conversation_end import End
from vsync_cli.engine.interface import Pair, Range, merged, total_size
from vsync_cli.engine.one_round import tiles
from vsync_cli.engine.one_round.ladder_messages import MAX_INSTALMENTS, Guess, Request, Role
from vsync_cli.engine.one_round.tiles import Tiling
from vsync_cli.engine.pieces import Piece
from vsync_cli.engine.planners.costs import Prices
from vsync_cli.engine.planners.experience import TRIED_SYNDROMES, TRIED_VT
from vsync_cli.engine.planners.ladder_choice import LEAST_PAGE, SAFETY_BITS
from vsync_cli.engine.questions import GUESS_BITS

MOST_SAMPLES_LOG = 18  # of each length; they take memory and time to sort
COMMONEST = 5  # no more than one window in 2**this is sampled
WIDTH_BY_ROOT = 1 / 16  # of the size. A wider gauge thins the margins of a ladder that grows too.
NARROWEST, WIDEST = 16, 512  # bits in a stratum, for errors of 33 % and 6 %
COMMONEST_SHORT = 2  # likewise for the short windows, of which an edit spoils fewer
SHORTEST, LONGEST_SHORT = 5, 12
SHORT_WINDOW_LOG = 13  # between those, a byte for each doubling of the size past this; by trial
SHORT_WIDENING = 3  # their one sketch is compared with three of the others together
MOST_CHANGED = 1 / 4  # of the short windows. Edits that change more lie too thick for codes.
TILE_BY_ROOT = 6  # a tile is at least this times the root of the size, and less than twice that
TYPICAL_LEVELS = 8  # of a ladder, which share the chance of being fooled
LONG_PREFIX = 1 << 14  # a shorter old self is not worth a guess
CROWDING = 4  # blocks that all stay open at a halving are taken to hold 2**this edits each
LONE_EDITS = 1.25  # in an open block where the last halving added none: some hold two
SPARE_RATIO = 4  # more old content than this beside the new would drown the gauge
BLIND_SEARCH_SECONDS = 1e-9  # for each byte of the old sequence
FOUND_ELSEWHERE = 1 / 8  # of what such a search may find, until one has been tried


class GaugeChoice:
    def __init__(self, rounds_after: int, prices: Prices, hash_bits: int | None = None) -> None:
        self._rounds_after, self._prices, self._hash_bits = rounds_after, prices, hash_bits
        self._searched_at = ladder.MAX_LEVEL + 2
        self._hope = FOUND_ELSEWHERE
        self.sized = inf  # how many pairs have sizes that are sure; a guess needs a sure place

    def request(
        self, pieces: Sequence[Range], pairs: Sequence[Pair], end: End
    ) -> tuple[Request, list[Range]]:
        """And the ranges of the old sequence to gauge."""
        paired = merged((pair.old_start, pair.old_stop) for pair in pairs)
        spare = end.tape_size - sum(stop - start for start, stop in paired)
        roles, guesses, unpaired = [], [], 0
        for (start, _), (size, old_start, old_stop) in zip(pieces, pairs, strict=True):
            if not (prefix := old_stop - old_start):
                roles.append(Role.CLIMBED if spare else Role.LEFT_OUT)
                unpaired += size
            elif LONG_PREFIX <= prefix < size and len(roles) < self.sized:  # perhaps appended to
                check = end.tape.check(start, start + prefix, old_start - start)
                roles.append(Role.GUESSED)
                guesses.append(Guess(prefix, check % 2**GUESS_BITS))
            else:
                roles.append(Role.CLIMBED)
        size = sum(
            pair.size for pair, role in zip(pairs, roles, strict=True) if role is not Role.LEFT_OUT
        )
        second, round = int(self._prices.second), int(self._prices.round)
        advice = self._rounds_after, round, second, self._hash_bits or 0
        gauged = [(0, end.tape_size)] if spare <= SPARE_RATIO * unpaired else paired
        # The more rounds follow, the less a rough guess costs.
        roughness = sqrt(max(self._rounds_after * end.has_instalments, 1))
        form = _form(size, roughness)
        request = Request(form, roles, guesses, Tiling(), *advice, end.has_instalments)
        if not (end.has_instalments and size):
            return request, gauged
        # Past the first piece whose size is not sure, no tile's place is.
        placed = (each for at, each in enumerate(request.covered(pieces)) if at <= self.sized)
        short = _short_form(form, size)
        growths = ((each.size - each.old_stop + each.old_start) for each in pairs)
        tiling = _tiling(total_size(placed), is_paged=any(not it % LEAST_PAGE for it in growths))
        return request._replace(form=form._replace(short=short), tiling=tiling), gauged

    def radius(self, blocks: int, hash_bits: int) -> int:
        """Return how far from a neighbour a match may be, if so many are rarely to be fooled."""
        return int(2 ** (hash_bits - SAFETY_BITS) / (4 * blocks * TYPICAL_LEVELS))

    def may_go_on(self, request: Request, rounds: int) -> bool:
        """Return whether another instalment of rungs may follow so many."""
        has_rounds = request.rounds_after or request.round_bits  # or they are priced, not counted
        return bool(request.has_instalments and has_rounds and rounds < MAX_INSTALMENTS)

    def searches_everywhere(self, level: int, growth: int, old_size: int) -> bool:
        """What was copied lies where a match does. It shows as open blocks that grow in number."""
        hoped = 8 * growth * (ladder.UNIT << level) * self._hope
        is_worth_it = hoped > old_size * BLIND_SEARCH_SECONDS * self._prices.second
        return is_worth_it and level <= self._searched_at - 2

    def judge(self, piece: Piece, blocks: float, growth: float, *, is_whole: bool) -> None:
        """Tell later rounds what to expect of a run of open blocks.

        The more the last level added to those, the thicker the edits lie. Where a whole ladder
        stopped, its sender found that nothing is left to gain.
        """
        piece.edits = piece.size if is_whole else blocks * LONE_EDITS * growth**CROWDING
        piece.tried = TRIED_VT | TRIED_SYNDROMES if is_whole else 0

    def note_search(self, level: int, found_share: float) -> None:
        self._searched_at, self._hope = level, (self._hope + found_share) / 4


def _form(size: int, roughness: float) -> GaugeForm:
    size = max(size, 16 * ladder.UNIT)
    rarity = min(max(size.bit_length() - MOST_SAMPLES_LOG, COMMONEST), gauge.MAX_RARITY)
    width = min(WIDTH_BY_ROOT * sqrt(size), WIDEST) / roughness
    width = 8 * round(max(width, NARROWEST) / 8)
    spans = int(log2(size / 16 / ladder.UNIT)) // gauge.SPAN_LEVELS + 1
    strata = max(round(log2(8 * (size >> rarity) / width)), 1)
    return GaugeForm(
        min(spans, gauge.MAX_SPANS), rarity, strata, width, max(width // 32, 2) * 8 * (width >= 32)
    )


def _short_form(form: GaugeForm, size: int) -> ShortForm:
    """Choose the short windows, which tell how wide the edits are.

    The shorter they are, the more an edit's width shows. But a large file may have so many edits
    that they remove and add the same short windows, which then cancel.
    """
    window = min(max(size.bit_length() - SHORT_WINDOW_LOG, SHORTEST), LONGEST_SHORT)
    rarity = min(max(size.bit_length() - MOST_SAMPLES_LOG, COMMONEST_SHORT), form.rarity)
    width = min(SHORT_WIDENING * form.width, WIDEST)
    strata = max(round(log2((size >> rarity) * MOST_CHANGED / width + 1)), 1)
    return ShortForm(window, rarity, strata, width)


def _tiling(size: int, *, is_paged: bool) -> Tiling:
    """Tiles are half as many unless a file kept its size or grew by pages, as most then shift."""
    order = int(TILE_BY_ROOT * sqrt(size)).bit_length() + (not is_paged)
    order = min(max(order, tiles.MIN_ORDER), tiles.MAX_ORDER)
    return Tiling(order, min(-(-size >> order), tiles.MAX_TILES))
