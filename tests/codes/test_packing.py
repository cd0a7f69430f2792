from array import array
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.codes.twins import seeded
from vsync_cli.codes._kernels import Coder, pack, unpack

numbers = st.integers(0, 5) | st.integers(0, 2**62 - 1)
items = st.tuples(st.integers(0, 3), st.integers(0, 3), numbers) | st.lists(st.booleans())


@seeded
@given(st.lists(st.tuples(st.integers(0, 2**64 - 1), st.integers(0, 64))))
def test_fields_lie_end_to_end_lowest_bit_first(fields):
    widths, whole, length = bytes(width for _, width in fields), 0, 0
    for value, width in fields:
        whole, length = whole | value % 2**width << length, length + width
    packed = pack(array("Q", (value for value, _ in fields)).tobytes(), widths)
    assert packed == whole.to_bytes(-(-length // 8), "little")
    assert list(array("Q", unpack(packed, widths))) == [value % 2**width for value, width in fields]


def test_packed_fields_of_the_wrong_length_are_refused():
    with pytest.raises(ValueError, match="needs"):
        unpack(b"\0", bytes([5, 4]))


def coded(coder, message, blind=False):
    for item in message:
        if isinstance(item, list):
            raised = [at for at, flag in enumerate(item) if flag]
            assert coder.flags(7, len(item), [] if blind else raised) == raised
        else:
            assert coder.number(*item[:2], 0 if blind else item[2]) == item[2]
    return coder.end()


@seeded
@given(st.lists(st.lists(items, max_size=80), max_size=4))
def test_a_reader_reads_each_message_and_knows_its_length(messages):
    writer, reader = Coder(), Coder()
    for message in messages:
        writer.begin()
        data, bits = coded(writer, message)
        reader.begin(data)
        assert coded(reader, message, blind=True)[1] == bits
        assert len(data) == -(-bits // 8)


def test_long_messages_survive_forgetting_and_crowded_tables():
    rng = Random(1)
    message = [
        (0, rng.choice([0, rng.randrange(9000)]), int(rng.expovariate(0.05))) for _ in range(30_000)
    ]
    reader = Coder()
    reader.begin(coded(Coder(), message)[0])
    assert coded(reader, message, blind=True)[1] < 9 * len(message)


def test_what_is_expected_costs_far_less_than_a_bit():
    assert coded(Coder(), [(0, 0, 12345)] * 1000 + [[False] * 1000])[1] < 60
