import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.codes import twins
from tests.codes.twins import contents, mended, seeded, strings
from vsync_cli.codes import _kernels, vt

BITS = vt.bit_syndrome, vt.mend_bits, twins.bit_syndrome
BYTES = vt.byte_syndrome, vt.mend_bytes, twins.byte_syndrome


def test_the_papers_code_of_length_four():
    code = [bytes(word) for word in ([0, 0, 0, 0], [0, 1, 1, 0], [1, 0, 0, 1], [1, 1, 1, 1])]
    assert [word for word in strings(b"\0\1", 4, 4) if vt.bit_syndrome(word) == 0] == code


def test_the_papers_lost_zero_returns_at_the_end_of_its_run():
    assert vt.mend_bits(bytes([1, 0, 1]), 4, 0) == (2, b"\0")


def test_the_papers_lost_one_returns_after_two_zeros():
    assert vt.mend_bits(bytes([1, 0, 0]), 4, 0) == (3, b"\1")


def undoes_edits_at(word, place, symbols, code):
    syndrome, mend, twin = code
    assert syndrome(word) == twin(word)
    edited = [word[:place] + bytes([symbol]) + word[place:] for symbol in symbols]
    for had in edited + [word[:place] + word[place + 1 :]] * (place < len(word)):
        assert mended(had, len(word), mend(had, len(word), syndrome(word))) == word


@pytest.mark.parametrize(
    ("symbols", "longest", "code"), [(b"\0\1", 9, BITS), (b"\0\1\x80\xff", 5, BYTES)]
)
def test_every_single_edit_of_every_short_word_is_undone(symbols, longest, code):
    for word in strings(symbols, longest, 1):
        for place in range(len(word) + 1):
            undoes_edits_at(word, place, symbols, code)


@seeded
@given(contents(longest=3000, symbols=[2]), st.integers(0, 3000))
def test_a_slipped_bit_in_a_long_word_is_undone(word, place):
    undoes_edits_at(word, place % (len(word) + 1), b"\0\1", BITS)


@seeded
@given(contents(longest=3000), st.integers(0, 3000), st.binary(min_size=1, max_size=3))
def test_a_slipped_byte_in_a_long_word_is_undone(word, place, symbols):
    undoes_edits_at(word, place % (len(word) + 1), symbols, BYTES)


def test_the_sums_do_not_overflow_on_the_longest_piece():
    size = 2**24 + 5
    assert _kernels.sums(b"\xff" * size) == (255 * size, 255 * size * (size + 1) // 2)


@pytest.mark.parametrize(("symbols", "code"), [(b"\0\1", BITS), (b"\0\1\2", BYTES)])
def test_any_syndrome_gives_a_word_of_the_right_length_or_none(symbols, code):
    for had in strings(symbols, 4):
        for size in {len(had) - 1, len(had) + 1} - {-1, 0}:
            for syndrome in range(0, 2100, 1 if code is BITS else 85):
                patch = code[1](had, size, syndrome)
                assert patch is None or len(mended(had, size, patch)) == size
