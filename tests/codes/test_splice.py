from hypothesis import given
from hypothesis import strategies as st

from tests.codes import twins
from tests.codes.twins import contents, patched, seeded, strings, tape_of
from vsync_cli.codes import splice

TAPE = tape_of(b"")


def spliced(new, old, width, at=0, bits=48):
    left, right = twins.padded(old, 0, len(new)), twins.padded(old, len(old) - len(new), len(old))
    given = splice.parities(new, width)
    assert given == twins.parities(new, width)
    patch = splice.mend(TAPE, left, right, given, at, TAPE.check_of(new, at), bits)
    return patch, patch and patched(left, right, patch)


def test_every_burst_in_every_short_word_is_mended():
    for new in strings(b"\0\1", 6, 1):
        for place in range(len(new) + 1):
            for width in range(len(new) - place + 1):
                for other in strings(b"\0\1", 2):
                    assert spliced(new, new[:place] + other + new[place + width :], width)[1] == new


@seeded
@given(
    contents(700, 2000),
    st.integers(0, 400),
    st.integers(0, 300),
    st.binary(max_size=40),
    st.integers(0, 2**40),
)
def test_a_burst_no_wider_than_the_splice_is_mended(new, place, width, other, at):
    old = new[:place] + other + new[place + width // 2 :]
    assert spliced(new, old, width, at)[1] == new


def test_the_patch_is_no_wider_than_the_edit():
    assert spliced(b"the price is 4750 cents", b"the price is 4199 cents", 9)[0] == (14, b"750")


def test_two_bursts_are_not_mistaken_for_one():
    assert spliced(b"one edit here, and one there", b"one EDIT here, and one THERE", 6)[0] is None
