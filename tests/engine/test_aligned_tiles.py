"""One round by Reed-Solomon, where edits shift nothing."""

import shutil
import sqlite3
from contextlib import closing
from random import Random

import pytest

from tests.engine.pairs import sync, text, with_typos, with_wrong_bytes
from tests.scenarios import runs
from tests.scenarios.trees import OLD, build, describe, file
from vsync_cli.engine.one_round import aligned_tiles

SIZE = 2_000_000
NOISE = Random(0).randbytes(SIZE)


def worst(files, rounds=1, seeds=range(4)):
    results = [sync(files, rounds, seed=seed, ladder=True) for seed in seeds]
    assert all(is_right and outcome.rounds <= rounds for outcome, is_right in results)
    return max((outcome for outcome, _ in results), key=lambda each: each.bits.total())


def cost(outcome):
    return outcome.bits.total() // 8


@pytest.mark.parametrize("rounds", [1, 2])
def test_a_wrong_byte_costs_a_dozen_bytes(rounds):
    outcome = worst([(with_wrong_bytes(Random(1), NOISE, 500), NOISE)], rounds)
    assert cost(outcome) < 12 * 500 + 1000
    assert outcome.mended["reed_solomon"] > 480


def test_a_file_may_also_have_grown():
    rng = Random(2)
    new = with_wrong_bytes(rng, NOISE, 500) + rng.randbytes(20_000)
    assert cost(worst([(new, NOISE)])) < 20_000 + 14_000


def test_rewritten_pages_are_left_to_the_ladder():
    rng = Random(3)
    new = bytearray(with_wrong_bytes(rng, NOISE, 500))
    for page in rng.sample(range(SIZE // 4096), 5):
        new[4096 * page : 4096 * (page + 1)] = rng.randbytes(4096)
    outcome = worst([(bytes(new), NOISE)])
    assert cost(outcome) < 5 * 4096 + 18_000
    assert outcome.mended["reed_solomon"] > 400


def test_a_file_is_mended_in_place_beside_one_that_has_shifted():
    rng = Random(4)
    prose = text(rng, 100_001)
    outcome = worst([(b"!" + prose, prose), (with_wrong_bytes(rng, NOISE, 500), NOISE)])
    assert cost(outcome) < 14_000
    assert outcome.mended["reed_solomon"] > 450


def test_no_syndromes_go_where_edits_are_wide():
    rng = Random(5)
    old = new = text(rng, SIZE // 2)
    for at in sorted(rng.sample(range(len(old)), 200), reverse=True):
        new = new[:at] + rng.randbytes(rng.randint(8, 20)) + new[at + 3 :]
    bits = worst([(new, old)]).bits
    assert bits["vt"] == bits["reed_solomon"] == 0


@pytest.mark.parametrize("letters", [b"etaoinshr", b"ACGT"])
def test_single_letters_that_shift_are_mended_by_both_codes(letters):
    rng = Random(6)
    old = text(rng, SIZE) if len(letters) > 4 else NOISE.translate(64 * letters)
    mended = worst([(with_typos(rng, old, 300, 300, letters), old)], seeds=[1]).mended
    assert min(mended["vt"], mended["reed_solomon"]) > 250


def test_syndromes_that_fall_short_cost_a_repair(work, monkeypatch):
    monkeypatch.setattr(aligned_tiles, "second_instalment", lambda *_: 1)
    build("dst", {"data": file(NOISE, time=OLD)})
    build("src", {"data": with_wrong_bytes(Random(7), NOISE, 500)})
    report = runs.sync("local", "--no-whole-file", "--rounds=1").report
    assert (report["exit_code"], report["files_repaired"]) == (0, 1)
    assert describe("dst") == describe("src")


@pytest.mark.parametrize("options", [[], ["--inplace"]])
@pytest.mark.parametrize("way", ["push", "pull"])
def test_updated_rows_of_a_database_in_a_tree_are_mended(work, way, options):
    rng = Random(8)
    build("dst", {"notes": file(b"old notes", time=OLD)})
    with closing(sqlite3.connect("dst/bank.db")) as database, database:
        database.execute("create table accounts (cents, name)")
        rows = [(rng.randbytes(20).hex(),) for _ in range(20_000)]
        database.executemany("insert into accounts values (1000000, ?)", rows)
    build("src", {"notes": b"new notes", "added": b"new"})
    with closing(sqlite3.connect(shutil.copy("dst/bank.db", "src"))) as database, database:
        database.execute("update accounts set cents = cents + 1 where rowid % 100 = 0")
    outcome = runs.sync(way, "--rounds=1", "--ignore-times", *options)
    assert describe("dst") == describe("src")
    assert outcome.report["mended"]["reed_solomon"] >= 190
    assert (outcome.report["rounds"], outcome.cost < 5500) == (1, True)
