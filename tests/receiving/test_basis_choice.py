from itertools import product

from vsync_cli.receiving.deciding.basis_choice import _similarity


def common(one, other):
    return max(length for length in range(len(one) + 1) if other.startswith(one[:length]))


def test_paths_are_as_similar_as_their_common_beginning_and_end_are_long():
    paths = [bytes(letters) for size in range(6) for letters in product(b"a/", repeat=size)]
    for one, other in product(paths, paths):
        assert _similarity(one, other) == common(one, other) + common(one[::-1], other[::-1])
