"""A few seeded trials of each of the paper's tables. scripts/paper-tables runs them in full."""

from statistics import fmean

import pytest

from scripts.measure.paper_trials import as_in_paper, rows, tuned

ROWS = {(row.table, row.setting): row for row in rows()}
TRIALS = range(3)


@pytest.mark.parametrize(
    ("table", "setting", "bits"),
    [
        ("I", "100 indels, 20-bit hashes", [9554, 9133, 9275]),
        ("II", "n = 10^6, 20-bit hashes", [136497, 145527, 145527]),
        ("III", "n = 10^6, 20 indels", [50055, 50055, 51079]),
        ("IV", "1,000 bits", [2107, 4104, 4104]),
        ("V", "3 bursts, 10 indels", [2934, 2648, 2363]),
        ("VI", "20-bit hashes", [49512, 50598, 49877]),
        ("VI", "40-bit estimator", [6701, 6425, 6902]),
    ],
)
def test_the_papers_settings_cost_these_bits_and_end_exact(table, setting, bits):
    trials = [as_in_paper(ROWS[table, setting], seed) for seed in TRIALS]
    assert [trial.bits for trial in trials] == bits
    assert not any(trial.wrong for trial in trials)


@pytest.mark.parametrize(
    ("table", "setting"),
    [
        ("I", "100 indels, 20-bit hashes"),
        ("II", "n = 10^6, 20-bit hashes"),
        ("III", "n = 10^6, 20 indels"),
        ("IV", "100 bits"),
        ("IV", "1,000 bits"),
        ("V", "5 bursts, 10 indels"),
        ("VI", "20-bit hashes"),
    ],
)
def test_the_tuned_planner_meets_its_goal(table, setting):
    row = ROWS[table, setting]
    trials = [tuned(row.edits, row.rounds, seed) for seed in TRIALS]
    assert fmean(trial.bits for trial in trials) <= row.goal
    assert not any(trial.wrong for trial in trials)


def test_the_estimator_leaves_errors_that_the_cleanup_mends():
    trial = as_in_paper(ROWS["VI", "40-bit estimator"], 1)
    assert trial.distance > 0
    assert trial.cleanup > 0
    assert not trial.wrong


def test_more_rounds_never_cost_more():
    costs = [tuned(ROWS["III", "n = 10^6, 20 indels"].edits, n, 1).bits for n in (1, 2, 3, 4, 6)]
    assert costs == sorted(costs, reverse=True)
