from random import Random

import pytest

from tests.engine.pairs import random_pair, sync
from vsync_cli.engine.audit import Audit, Auditor, Words
from vsync_cli.engine.planners.costs import FRUGAL


@pytest.mark.parametrize("alphabet", ["bytes", "bits"])
@pytest.mark.parametrize("rounds", [1, 2, 3, 4, 7, 50, "max", "auto"])
def test_random_files_arrive_within_their_rounds(rounds, alphabet):
    rng = Random(f"{rounds} {alphabet}")
    for seed in range(12):
        files = [random_pair(rng, 20_000) for _ in range(rng.choice([1, 1, 3]))]
        outcome, right = sync(files, rounds, alphabet, seed, FRUGAL, check_bits=30)
        assert right
        assert isinstance(rounds, str) or outcome.rounds <= rounds


@pytest.mark.parametrize("files", [[(b"", b"")], [(b"", b"old")], [(b"new", b"")], [(b"a", b"a")]])
def test_the_smallest_files_arrive(files):
    assert sync(files)[1]


def test_an_audit_finds_the_pieces_that_short_checks_let_through():
    rng = Random(1)
    old = rng.randbytes(300_000)
    new = bytes(byte ^ (at % 1500 == 0) for at, byte in enumerate(old))
    outcome, right = sync([(new, old)], check_bits=4)
    assert right
    assert outcome.bits["audit"] > 16  # the one syndrome that shows nothing to be wrong


def test_without_rounds_for_an_audit_a_fooled_check_spoils_only_the_bytes():
    old = Random(2).randbytes(300_000)
    new = bytes(byte ^ (at % 1500 == 0) for at, byte in enumerate(old))
    outcome, right = sync([(new, old)], rounds=1, check_bits=1)
    assert not right
    assert len(outcome.result) == len(new)


def test_an_audit_checks_each_range_once_however_many_its_instalments():
    ranges, checked = [(at, at + 10) for at in range(0, 500, 10)], []
    theirs = Words(lambda start, stop: checked.append(start) or {70: 1, 200: 2}.get(start, 0) << 60)
    auditor = Auditor(0, lambda start, stop: checked.append(start) or 0)
    for first in range(5):
        assert auditor.fooled is None
        audit = Audit(ranges, first, first + 1)
        auditor.hear(audit, theirs.syndromes(audit))
    assert auditor.fooled == [7, 20]
    assert len(checked) == 2 * len(ranges)
