"""What the tuned planner spends on each kind of change. Each ceiling is about 1.2 of the cost."""

from itertools import pairwise
from random import Random

import pytest

from tests.engine.pairs import slipped, sync, text
from vsync_cli.engine.planners.costs import Prices
from vsync_cli.engine.planners.experience import Experience
from vsync_cli.engine.planners.tuned import Tuned

SIZE = 1_000_000
NOISE = Random(0).randbytes(SIZE)
TEXT = text(Random(0), SIZE)
MOBILE = Prices.of_link(0.1, 250e3, measured=True)


def scattered(old, count, edit):
    rng, new = Random(1), bytearray(old)
    for at in sorted(rng.sample(range(len(old) - 1000), count), reverse=True):
        removed, inserted = edit(rng)
        new[at : at + removed] = inserted
    return bytes(new), old


def indels():
    return scattered(NOISE, 200, lambda rng: rng.choice([(1, b""), (0, rng.randbytes(1))]))


def substitutions():
    return scattered(NOISE, 300, lambda rng: (1, rng.randbytes(1)))


def deleted_runs():
    return scattered(TEXT, 100, lambda rng: (rng.randint(10, 200), b""))


def changed_fields():
    return scattered(TEXT, 200, lambda rng: (rng.randint(3, 5), b"%d" % rng.randrange(10**6)))


def moved():
    parts = [NOISE[at : at + 77_777] for at in range(0, SIZE, 77_777)]
    return b"".join(Random(1).sample(parts, len(parts))), NOISE


def small_block_between_moves():
    return NOISE[930_000:] + NOISE[:300_000] + NOISE[380_000:930_000] + NOISE[
        300_000:380_000
    ], NOISE


def appended():
    return TEXT + TEXT[5000:5600], TEXT


def zero_runs():
    old = b"".join(NOISE[at : at + 500] + bytes(9500) for at in range(0, SIZE, 10_000))
    return scattered(old, 30, lambda rng: (rng.randrange(20), rng.randbytes(rng.randrange(20))))


def one_block_repeated():
    return scattered(NOISE[:512] * 2000, 30, lambda rng: (rng.randrange(9), rng.randbytes(4)))


def unrelated():
    return Random(2).randbytes(SIZE), NOISE


def cost(pair, rounds, **options):
    outcome, right = sync([pair], rounds, **options)
    assert right
    return outcome.bits.total() // 8, outcome


@pytest.mark.parametrize(
    ("make", "ceilings"),
    [
        (indels, (33_000, 8_200, 2_400)),
        (substitutions, (47_000, 16_000, 2_200)),
        (deleted_runs, (49_000, 4_700, 1_200)),
        (changed_fields, (86_000, 13_000, 4_600)),
        (moved, (31_000, 1_900, 790)),
        (small_block_between_moves, (21_000, 1_500, 310)),
        (appended, (310, 310, 60)),
        (zero_runs, (7_100, 2_700, 1_500)),
        (one_block_repeated, (2_000, 1_300, 930)),
        (unrelated, (1_020_000, 1_007_000, 1_008_000)),
    ],
)
def test_bytes_in_one_round_in_four_and_in_any_number(make, ceilings):
    costs = [cost(make(), rounds)[0] for rounds in (1, 4, "max")]
    assert all(map(int.__le__, costs, ceilings)), costs


@pytest.mark.parametrize("rounds", [1, "max"])
@pytest.mark.parametrize(("make", "code"), [(indels, "vt"), (substitutions, "reed_solomon")])
def test_each_code_undoes_its_own_kind_of_edit(make, code, rounds):
    bits = cost(make(), rounds)[1].bits
    assert bits[code] > 0
    assert bits["literal"] < (8 * 30_000 if rounds == 1 else bits[code] / 2)


def test_splices_undo_deleted_runs():
    assert cost(deleted_runs(), "max")[1].bits["literal"] < 8 * 100


def test_auto_spends_more_rounds_where_bytes_are_dearer():
    links = [(2.0, 1e6), (0.03, 1e6), (0.03, 1e3)]
    runs = [cost(indels(), "auto", prices=Prices.of_link(*link, measured=True)) for link in links]
    assert runs[0][1].rounds < runs[1][1].rounds < runs[2][1].rounds
    assert runs[0][0] > runs[1][0] > runs[2][0]


def test_a_new_file_is_found_inside_another_files_old_self():
    outcome, right = sync([(NOISE[1234:400_000], b""), (NOISE[:-1], NOISE)])
    assert right
    assert outcome.bits.total() < 8 * 400


def test_the_small_sync_of_the_design_page():
    old = Random(7).randbytes(4096)
    _, outcome = cost((old[:700] + old[730:3000] + b"!" + old[3000:], old), "max")
    assert (outcome.rounds, outcome.bits.total(), outcome.bits["instruction"]) == (4, 229, 110)


def test_a_code_that_is_unlucky_early_earns_its_way_back():
    old = Random(0).randbytes(8_000_000)
    for seed in range(12):
        rng, new = Random(seed), bytearray(old)
        for at in sorted(rng.sample(range(len(old)), 200), reverse=True):
            new[at : at + 1] = b"" if rng.random() < 0.5 else rng.randbytes(1) + old[at : at + 1]
        outcome, is_right = sync([(bytes(new), old)], seed=seed)
        assert is_right
        assert outcome.bits["vt"] > 100 * 20, seed  # it was asked about most of them


def records(seed, count=6000):
    """Like a log: each line is a number and one of a few long phrases."""
    rng = Random(seed)
    phrases = [text(rng, 110) for _ in range(12)]
    return b"".join(
        b"%08d %b\n" % (rng.randrange(10**8), rng.choice(phrases)) for _ in range(count)
    )


@pytest.mark.parametrize("seed", range(2))
def test_moved_records_are_not_mistaken_for_others_like_them(seed):
    old = records(seed)
    parts = [old[at : at + 70_001] for at in range(0, len(old), 70_001)]
    assert cost((b"".join(Random(seed).sample(parts, len(parts))), old), "max")[0] < 1000


def test_new_records_are_not_sought_for_long_among_old_ones_like_them():
    lines = records(0, 12_000)
    spent, outcome = cost((lines[: len(lines) // 2], lines[len(lines) // 2 :]), "max")
    assert spent < 1.06 * outcome.bits["literal"] / 8


def test_cuts_that_avoid_the_headers_of_pages_keep_step_with_their_records():
    """The edits then lie alike in their literals."""
    old = NOISE[: 120 * 8192]
    new = b"".join(b"changed!" + old[at + 8 : at + 8192] for at in range(0, len(old), 8192))
    steps = []

    class Watched(Tuned):
        def plan(self, pieces, situation):
            steps.extend(piece.ask.step for piece in pieces if situation.rounds == 1)
            return super().plan(pieces, situation)

    cost((new, old), 4, planner=Watched(4))
    assert {step % 128 for step in steps} == {64}


def test_large_parts_are_seldom_left_to_the_audit(monkeypatch):
    plan, bits = Tuned.plan, {}

    def noting(self, pieces, situation):
        questions = plan(self, pieces, situation)
        for piece, question in zip(pieces, questions, strict=True):
            if question.parts > 1:
                bits[piece.size // question.parts] = question.check
        return questions

    monkeypatch.setattr(Tuned, "plan", noting)
    cost(substitutions(), "max")
    assert bits[max(bits)] >= 13 and bits[min(bits)] == 10


def test_anchors_between_large_parts_are_seldom_found_by_chance(monkeypatch):
    radius, odds = Tuned.radius, []

    def noting(self, piece):
        if piece.ask.step >= SIZE // 4:
            odds.append(2**piece.ask.question.anchor / (2 * radius(self, piece)))
        return radius(self, piece)

    monkeypatch.setattr(Tuned, "radius", noting)
    cost(unrelated(), "max")
    assert min(odds) >= 32


@pytest.mark.parametrize("seed", range(3))
def test_blocks_that_moved_far_are_no_sign_that_offsets_hold(seed, monkeypatch):
    rng, learn, beliefs = Random(seed), Experience.learn, set()
    old = rng.randbytes(8 * SIZE)
    cuts = [0, *sorted(rng.sample(range(len(old)), 200)), len(old)]
    blocks = [old[start:stop] for start, stop in pairwise(cuts)]

    def noting(self, findings, is_patient):
        learn(self, findings, is_patient=is_patient)
        beliefs.add(self.steady)

    monkeypatch.setattr(Experience, "learn", noting)
    cost((b"".join(rng.sample(blocks, len(blocks))), old), "max")
    assert beliefs == {False}


def test_auto_follows_a_block_across_a_small_file_where_the_link_is_slow():
    files = [TEXT[at : at + 24_000] for at in range(0, SIZE // 2, 24_000)]
    pairs = [
        (old[:2000] + old[12_000:22_000] + old[2000:12_000] + old[22_000:], old) for old in files
    ]
    outcome, right = sync(pairs, "auto", prices=MOBILE)
    assert right
    assert outcome.bits["literal"] < 8 * 1000 * len(files)


def pages(swaps):
    rng = Random(3)
    old = [rng.randbytes(4096) for _ in range(2000)]
    new, places = old.copy(), rng.sample(range(len(old)), 2 * swaps)
    for one, other in zip(places[::2], places[1::2], strict=True):
        new[one], new[other] = old[other], old[one]
    return b"".join(new), b"".join(old)


@pytest.mark.parametrize("rounds", [4, 8, "max", "auto"])
def test_pages_that_changed_places_are_not_sent_again(rounds):
    assert cost(pages(100), rounds, prices=MOBILE)[0] < 200 * 4096 / 5


def test_a_search_is_not_thinned_where_the_link_is_much_slower():
    assert cost(pages(1000), "auto", prices=MOBILE)[1].bits["literal"] < 8 * 2000 * 4096 / 20


def test_what_was_appended_may_be_a_copy():
    assert cost((NOISE + NOISE, NOISE), "auto", prices=MOBILE)[0] < SIZE / 20


@pytest.mark.parametrize(("bandwidth", "is_thinned"), [(250e3, False), (12.5e6, True)])
def test_a_search_is_priced_by_the_link_that_the_first_answers_found(bandwidth, is_thinned):
    prices, thinnings = [MOBILE], []

    class Timed(Tuned):
        def radius(self, piece):
            prices.append(Prices.of_link(0.1, bandwidth, measured=True))
            return super().radius(piece)

        def thinning(self, *given):
            thinnings.append(super().thinning(*given))
            return thinnings[-1]

    cost(pages(1000), "auto", planner=Timed("auto", lambda: prices[-1]))
    assert (thinnings[0] > 1) == is_thinned


@pytest.mark.parametrize("rounds", [4, "auto"])
def test_edits_to_every_page_header_lose_no_anchors_though_a_trailer_follows(rounds):
    old = NOISE[: 120 * 8192 + 100]
    new = bytes(byte ^ (at % 8192 == 4) for at, byte in enumerate(old))
    assert cost((new, old), rounds, prices=MOBILE)[0] < len(old) / 20


@pytest.mark.parametrize("rounds", [8, "max"])
def test_a_table_in_which_anchors_mislead_gets_a_ladder(rounds):
    pick = Random(1).randrange
    rows = [b"0," * at + b"1" + b",0" * (999 - at) + b"\n" for at in map(pick, [1000] * 1000)]
    new = [row for number, row in enumerate(rows) if number % 100]
    spent, outcome = cost(
        (b"".join(new[:500] + rows[:10] + new[500:]), b"".join(rows)), rounds, ladder=True
    )
    assert outcome.bits["gauge"]
    assert spent < 3000


def test_slips_in_sparse_bits_cost_a_few_bytes_each():
    rng = Random(3)
    new = old = bytes(1 << rng.randrange(8) if rng.random() < 0.05 else 0 for _ in range(100_000))
    for _ in range(10):
        new = slipped(rng, new)
    assert cost((new, old), "max", alphabet="bits")[0] < 20 * 25
