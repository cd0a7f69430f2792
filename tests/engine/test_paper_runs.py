"""`--algorithm paper`, in memory and in whole runs."""

from random import Random

import pytest

from scripts.measure.paper_trials import pair, rows
from tests.engine import pairs
from tests.engine.pairs import random_pair, text, with_typos
from tests.scenarios.runs import sync
from tests.scenarios.trees import OLD, build, describe, file
from vsync_cli import Options, api
from vsync_cli.engine.planners import paper_algorithms
from vsync_cli.engine.planners.paper_algorithms import Paper

ROWS = {(row.table, row.setting): row for row in rows()}


def in_memory(new, old, rounds, alphabet="bytes"):
    outcome, is_right = pairs.sync([(new, old)], alphabet=alphabet, planner=Paper(rounds))
    assert is_right
    return outcome


@pytest.mark.parametrize("alphabet", ["bytes", "bits"])
@pytest.mark.parametrize("rounds", [1, 2, 5, "max"])
def test_awkward_files_arrive_within_their_rounds_and_the_cleanups(rounds, alphabet):
    rng = Random(f"{rounds} {alphabet}")
    for seed in range(10):
        files = [random_pair(rng, 10_000) for _ in range(rng.choice([1, 3]))]
        outcome, is_right = pairs.sync(files, rounds, alphabet, seed, planner=Paper(rounds, 30))
        assert is_right
        assert rounds == "max" or outcome.rounds <= max(rounds, 2)


@pytest.mark.parametrize("rounds", ["1", "auto"])
@pytest.mark.parametrize("way", ["push", "pull"])
def test_typos_in_a_tree_are_mended_by_both_codes(work, way, rounds):
    rng = Random(1)
    old = text(rng, 120_000)
    build("dst", {"book": file(old, time=OLD), "same": b"same"})
    build("src", {"book": with_typos(rng, old, 10, 10), "same": b"same", "new": text(rng, 3000)})
    outcome = sync(way, "--algorithm=paper", f"--rounds={rounds}")
    assert describe("dst") == describe("src")
    report = outcome.report
    assert report["mended"]["vt"] == 10
    assert report["mended"]["reed_solomon"] >= 8  # a typo in an anchor may hide its piece
    assert report["bits"]["gauge"] == 0
    assert rounds != "1" or report["rounds"] == 2
    assert outcome.cost < 4000


def test_slips_alone_need_no_second_round():
    rng = Random(2)
    old = rng.randbytes(100_000)
    outcome = in_memory(with_typos(rng, old, 0, 10), old, 1)
    assert (outcome.rounds, outcome.mended) == (1, {"vt": 10})


@pytest.mark.parametrize("alphabet", ["bytes", "bits"])
def test_a_burst_is_guessed_and_mended(alphabet):
    rng = Random(3)
    old = rng.randbytes(100_000)
    new = old[:20_000] + rng.randbytes(30) + old[20_000:70_000] + old[70_040:]
    assert in_memory(new, old, "max", alphabet).mended == {"splice": 2}


def test_unrelated_files_are_given_up_in_a_few_dozen_rounds():
    rng = Random(4)
    assert in_memory(rng.randbytes(1_000_000), rng.randbytes(1_000_000), "max").rounds < 40


@pytest.mark.parametrize("rounds", [1, "max"])
def test_the_pieces_are_bounded_however_many_the_edits(monkeypatch, rounds):
    monkeypatch.setattr(paper_algorithms, "MOST_PIECES", 16)
    rng = Random(5)
    old = rng.randbytes(400_000)
    outcome = in_memory(with_typos(rng, old, 0, 400), old, rounds)
    assert outcome.bits["anchor"] < 4 * 16 * paper_algorithms.ANCHOR_BITS


@pytest.mark.parametrize(
    ("table", "setting"), [("I", "500 indels, 20-bit hashes"), ("II", "n = 10^6, 20-bit hashes")]
)
def test_on_bits_a_whole_run_costs_what_the_papers_tables_say(work, table, setting):
    row = ROWS[table, setting]
    new, old = pair(row.edits, 0)
    build("dst", {"bits": file(old.tobytes(), time=OLD)})
    build("src", {"bits": new.tobytes()})
    outcome = sync("push", "--algorithm=paper", "--alphabet=bits", f"--rounds={row.rounds}")
    assert describe("dst") == describe("src")
    bits = outcome.report["bits"]
    fixed = sum(bits[kind] for kind in ("handshake", "listing", "digest", "report"))
    assert 8 * outcome.cost - fixed == pytest.approx(row.paper, rel=0.07)


def test_the_api_takes_the_algorithm_and_reports_what_was_mended(work):
    rng = Random(6)
    old = rng.randbytes(50_000)
    build("dst", {"data": file(old, time=OLD)})
    build("src", {"data": with_typos(rng, old, 3, 4)})
    report = api.sync("src/", "dst/", Options(algorithm="paper", rounds=1, whole_file=False))
    assert report.mended == {"vt": 4, "reed_solomon": 3, "splice": 0}
