from tests.faults.random_pairs import sync_many


def test_fooled_checks_are_repaired_in_every_mode(same_clock):
    kinds = sync_many(range(200))
    assert kinds["repaired after the digest"] >= 5
    assert kinds["repaired after the digest with a ladder"] >= 5
    assert kinds["audited"] >= 5
    assert any("aligned tiles" in kind for kind in kinds)
