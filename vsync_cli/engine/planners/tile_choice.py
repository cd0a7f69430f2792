"""The sender's choice of tiles for Reed-Solomon: those that make the whole round cheapest."""

from collections.abc import Callable

from vsync_cli.codes.gauge import Excess
from vsync_cli.codes.interleaving import MAX_CODEWORDS, WORD
from vsync_cli.codes.reed_solomon import MAX_WORDS
from vsync_cli.engine.interface import total_size
from vsync_cli.engine.one_round.ladder_messages import MAX_SYNDROMES_SENT, Aligned, Layout
from vsync_cli.engine.planners.instalments import MOST_ERRORS, first_instalment
from vsync_cli.engine.planners.ladder_choice import Terms, climbing_bits
from vsync_cli.engine.planners.ladder_forecast import Forecast
from vsync_cli.engine.planners.tile_estimates import Selection

SYNDROME_SECONDS = 0.15e-9  # for each byte and syndrome, at both ends
WRONG_WORD_SECONDS = 15e-6  # to find it and to patch it
RANGE_BITS = 10  # to name a climbed range among the tiles


def choose_tiles(
    selections: list[Selection],
    layout_with: Callable[[list[int]], Layout],
    excesses: list[Excess],
    terms: Terms,
) -> tuple[Selection, Aligned] | tuple[None, None]:
    """Return the best selection and its code. `layout_with` aligns the tiles that it is given."""
    request = terms.request

    def climbing(layout: Layout, selection: Selection | None) -> float:
        return climbing_bits(Forecast(layout, request.form, excesses, selection), terms)

    best: tuple[Selection, Aligned] | tuple[None, None] = None, None
    least = climbing(layout_with([]), None) if selections else 0
    for selection in selections:
        layout = layout_with(selection.tiles)
        size = total_size(layout.aligned)
        if not 0 < size <= WORD * MAX_WORDS * MAX_CODEWORDS or 2 * selection.wrong > MOST_ERRORS:
            continue
        aligned, bits, work = first_instalment(selection, request.tiling.size, size)
        seconds = size * work * SYNDROME_SECONDS + selection.wrong * WRONG_WORD_SECONDS
        bits += seconds * request.second_bits + RANGE_BITS * len(layout.climbed)
        if bits < least and aligned.codewords * aligned.syndromes <= MAX_SYNDROMES_SENT:
            bits += climbing(layout, selection)
            least, best = (bits, (selection, aligned)) if bits < least else (least, best)
    return best
