"""Withheld addresses come across exactly, and cost little where they can be predicted."""

from array import array
from contextlib import suppress
from random import Random

import pytest

from tests.views import program_twins
from tests.views.programs import AARCH64, X86_64, labelled_pair, made_up_program, split
from vsync_cli.views._kernels import FieldList, select_words
from vsync_cli.views.programs.asking import AddressAsker
from vsync_cli.views.programs.pairing import Labelled
from vsync_cli.views.programs.passes import AddressAnswerer, read_mask, reader_of, written_mask
from vsync_cli.views.sources import BadView

NONE = 2**32 - 1
ROUND_COSTS = pytest.mark.parametrize("round_cost", [30, 25_000])


def words(values):
    return array("I", values).tobytes()


def some_targets(rng, count):
    common = [rng.getrandbits(rng.choice([12, 24, 32])) for _ in range(90)]
    return [
        (rng.choice(common) + rng.choice([0, 0, rng.randint(-300, 300)])) % 2**32
        for _ in range(count)
    ]


def exchanged(pairs, round_cost):
    """The bytes and the rounds that it takes. Each pair is labelled fields and their targets."""
    asker = AddressAsker([labelled for labelled, _ in pairs], round_cost)
    answerer, size, rounds = AddressAnswerer(targets for _, targets in pairs), 0, 0
    while request := asker.ask():
        asker.hear(answer := answerer.answer(request))
        size, rounds = size + len(request) + len(answer), rounds + 1
    assert list(asker.results()) == [targets for _, targets in pairs]
    return size, rounds


@pytest.mark.parametrize("seed", range(6))
def test_spelling_agrees_with_its_twin_and_is_read_back(seed):
    rng = Random(seed)
    targets = some_targets(rng, 900)
    known = sorted(rng.sample(range(900), 150 * seed))
    fields = sorted(rng.sample(sorted(set(range(900)) - set(known)), 120))
    sender, receiver = FieldList(words(targets)), FieldList(bytes(3600))
    for end in sender, receiver:
        end.learn(words(known), words(targets[n] for n in known))
    streams = sender.spell(words(fields))
    assert streams == program_twins.spelled(targets, set(known), fields)
    assert receiver.read(words(fields), streams) == words(targets[n] for n in fields)


def test_a_sample_agrees_with_its_twin_and_leaves_out_what_is_known_or_postponed():
    fields = FieldList(bytes(4000))
    fields.postpone(b"\0\0\0\1" * 250)
    fields.learn(words(range(100)), bytes(400))
    expected = [n for n in program_twins.sample(1000, 20_000) if n >= 100 and n % 4 != 3]
    assert (fields.sample(20_000), fields.unknown()) == (words(expected), words(range(100, 1000)))
    assert select_words(words(range(4)), b"\0\1\7\0") == (words([0, 3]), words([1, 2]))


@pytest.mark.parametrize("seed", range(6))
def test_prediction_agrees_with_its_twin(seed):
    rng = Random(seed)
    olds = sorted(rng.sample(range(9000), 60))
    labels = [(old, rng.choice([None, old + 16, old + 99])) for old in olds]
    label_of = [rng.choice([None, *range(60)]) for _ in range(300)]
    known = {
        n: olds[label_of[n] or 0] + rng.choice([16, 16, 48])
        for n in sorted(rng.sample(range(300), 9 * seed))
    }
    fields = FieldList(bytes(1200))
    fields.learn(words(known), words(known.values()))
    flat = words(NONE if it is None else it for label in labels for it in label)
    fields.predict(0, words(NONE if it is None else it for it in label_of), bytes(300), flat)
    moves = program_twins.predicted(labels, label_of, known)
    expected = (known.get(n, 0 if it is None else moves[it]) for n, it in enumerate(label_of))
    assert fields.targets(None) == words(expected)


@pytest.mark.parametrize("machine", [X86_64, AARCH64])
def test_alignment_finds_each_fields_twin_and_where_its_target_went(machine):
    old, new = made_up_program(0, 600, machine), made_up_program(0, 600, machine, edits=5)
    labelled, targets = labelled_pair(old, new)
    labels = list(zip(*[iter(array("I", labelled.labels))] * 2, strict=True))
    found = [labels[n] if n != NONE else None for n in array("I", labelled.label_of)]
    truth = zip(array("I", split(old)[1]), array("I", targets), strict=True)
    assert sum(a != b for a, b in zip(found, truth, strict=True)) < len(found) / 100


@ROUND_COSTS
def test_addresses_that_moved_cost_a_small_part_of_those_that_are_unknown(round_cost):
    labelled, targets = labelled_pair(made_up_program(0, 9000), made_up_program(0, 9000, edits=9))
    size, rounds = exchanged([(labelled, targets)], round_cost)
    unknown, _ = exchanged([(Labelled.without_twins(len(targets) // 4), targets)], round_cost)
    assert size < unknown / (100 if round_cost < 100 else 10)
    assert round_cost < 100 or rounds == 2


@ROUND_COSTS
@pytest.mark.parametrize("share", [0.01, 0.2, 1])
def test_wrong_predictions_never_cost_much_more_than_none(share, round_cost):
    rng, (labelled, targets) = Random(0), labelled_pair(*[made_up_program(0, 4000)] * 2)
    right = array("I", targets)
    targets = words(rng.choice(right) if rng.random() < share else it for it in right)
    unknown, _ = exchanged([(Labelled.without_twins(len(right)), targets)], round_cost)
    assert exchanged([(labelled, targets)], round_cost)[0] < 1.3 * unknown


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_few_addresses_of_several_programs_come_across(count):
    rng = Random(count)
    guessing = Labelled(bytes(4 * count), bytes(count), words([5, NONE]))
    exchanged(
        [(it, rng.randbytes(4 * count)) for it in (guessing, Labelled.without_twins(count))], 30
    )


@pytest.mark.parametrize("mask", [b"", b"\0", b"\1", b"\1\1\0\0\1" + bytes(999) + b"\1" * 300])
def test_a_mask_is_read_back(mask):
    assert read_mask(reader_of(written_mask(mask)), len(mask)) == mask
    if any(mask):
        with pytest.raises(BadView):
            read_mask(reader_of(written_mask(mask)), len(mask) - 1)


@pytest.mark.parametrize("damaged", ["request", "answer"])
def test_a_damaged_message_is_refused_or_gives_as_many_targets(damaged):
    labelled, targets = labelled_pair(made_up_program(0, 150), made_up_program(0, 150, edits=9))
    rng = Random(0)

    def passed(message, kind):
        at = rng.randrange(len(message))
        is_hit = kind == damaged and rng.random() < 0.5
        return (
            message[:at] + rng.randbytes(rng.randrange(3)) + message[at + 1 :]
            if is_hit
            else message
        )

    for _ in range(100):
        asker, answerer = AddressAsker([labelled], 30), AddressAnswerer([targets])
        with suppress(BadView):
            while request := asker.ask():
                asker.hear(passed(answerer.answer(passed(request, "request")) or b"?", "answer"))
            assert len(next(asker.results())) == len(targets)
