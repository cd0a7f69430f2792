from itertools import product
from os.path import commonprefix

from vsync_cli.receiving.deciding.basis_choice import _similarity


def test_paths_are_as_similar_as_their_common_beginning_and_end_are_long():
    paths = [bytes(letters) for size in range(6) for letters in product(b"a/", repeat=size)]
    for one, other in product(paths, paths):
        common = commonprefix([one, other]) + commonprefix([one[::-1], other[::-1]])
        assert _similarity(one, other) == len(common)
