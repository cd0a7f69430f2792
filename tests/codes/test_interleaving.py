from random import Random

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.codes import twins
from tests.codes.twins import contents, seeded
from vsync_cli.codes.interleaving import Decoder, Interleaving
from vsync_cli.codes.reed_solomon import block_of


@settings(seeded, max_examples=25)
@given(contents(longest=1500), st.integers(0, 2**64 - 1), st.integers(1, 70), st.integers(0, 2040))
def test_syndromes_are_their_twins_however_the_data_is_fed(data, seed, count, first):
    rng, codewords = Random(seed), twins.interleaved(data, seed, count)
    chosen = rng.choice([range(count), rng.sample(range(count), rng.randint(1, count))])
    step = rng.randint(1, 400)
    chunks = (data[at : at + step] for at in range(0, len(data), step))
    expected = (twins.syndromes(codewords[number], first, first + 3) for number in chosen)
    syndromes = Interleaving(seed, len(data), count).syndromes(chunks, chosen, first, first + 3)
    assert syndromes == b"".join(map(block_of, expected))


def decoded(new, old, interleaving, instalments):
    decoder, still_open = Decoder(interleaving), []
    for stop in instalments:
        wanted = decoder.open, decoder.syndromes, stop
        decoder.take(*(interleaving.syndromes([each], *wanted) for each in (old, new)))
        still_open.append(len(decoder.open))
    return decoder, still_open


def test_a_second_instalment_finds_what_the_first_could_not():
    rng = Random(1)
    old = rng.randbytes(100_001)
    wrong = {at: rng.randint(1, 255) for at in [*rng.sample(range(100_000), 200), 100_000]}
    new = bytes(byte ^ wrong.get(at, 0) for at, byte in enumerate(old))
    decoder, (after_one, after_two) = decoded(new, old, Interleaving(1, len(old), 40), [12, 40])
    assert 0 == after_two < after_one < 40
    assert list(decoder.wrong_bytes()) == sorted(wrong.items())


def test_errors_at_the_step_of_a_row_are_spread_over_the_codewords():
    old = bytes(64 * 200)
    new = (b"\1" + bytes(63)) * 200
    assert decoded(new, old, Interleaving(1, len(old), 32), [40])[1] == [0]


def test_codewords_with_too_many_errors_are_not_mended_wrongly():
    rng = Random(2)
    new, old = rng.randbytes(1 << 23), rng.randbytes(1 << 23)
    decoder, still_open = decoded(new, old, Interleaving(1, len(old), 65), [2, 4, 6])
    assert (decoder.errors, still_open) == (0, [65] * 3)
