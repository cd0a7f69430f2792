from hypothesis import given
from hypothesis import strategies as st

from tests.codes.twins import contents, mended, seeded, strings
from vsync_cli.codes import burst


def synced(new, had):
    width = abs(len(new) - len(had))
    window = burst.locate(had, len(new), burst.syndromes(new, width))
    given = burst.inner(new, width, window.row, window.rows)
    return window, mended(had, len(new), burst.mend(window, width, len(new), given))


def test_the_papers_burst_of_three():
    new, had = (bytes(map(int, text)) for text in ("10011100100011", "10100100011"))
    window, result = synced(new, had)
    assert (window.first, window.last) == (bytes([1, 1, 0, 0, 1]), bytes([0, 1, 1, 0]))
    assert (window.row, window.rows, result) == (0, 2, new)


def test_every_burst_in_or_out_of_every_short_word_is_undone():
    for longer in strings(b"\0\1", 9, 6):
        for width in 2, 3:
            for place in range(len(longer) - width + 1):
                shorter = longer[:place] + longer[place + width :]
                assert synced(longer, shorter)[1] == longer
                assert synced(shorter, longer)[1] == shorter


@seeded
@given(contents(1000, 3000, [2]), st.integers(0, 800), st.integers(2, 200))
def test_a_long_burst_is_undone(longer, place, width):
    shorter = longer[:place] + longer[place + width :]
    assert (synced(longer, shorter)[1], synced(shorter, longer)[1]) == (longer, shorter)
