from tests.faults.in_place_pairs import sync_many


def test_moved_grown_and_shrunk_files_end_identical_in_place(same_clock):
    kinds = sync_many(range(150))
    assert kinds["repaired, with short checks"] >= 3
    assert not kinds["repaired"]  # a wrong order of copies would only cost a repair
