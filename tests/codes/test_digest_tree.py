"""The `blake3` package is these kernels' twin."""

from random import Random

import pytest
from blake3 import blake3

from vsync_cli.codes.digest_tree import branches, root


@pytest.mark.parametrize("branch", [1024, 4096, 16_384])
def test_the_root_of_the_branches_is_the_digest(branch):
    rng = Random(branch)
    edges = [
        count * branch + more for count in (1, 2, 3, 8, 9) for more in (0, 1, 63, 64, 65, 1024)
    ]
    for size in [*edges[1:], *(rng.randrange(branch + 1, 300_000) for _ in range(20))]:
        data, cut = rng.randbytes(size), rng.randrange(size // branch + 1) * branch
        values = branches(data[:cut], 0, branch) + branches(data[cut:], cut, branch)
        assert root(values) == blake3(data).digest()


def test_places_past_four_terabytes_count():
    values = {branches(bytes(1024), at, 1024) for at in (0, 1 << 41, 1 << 42, 1 << 43)}
    assert len(values) == 4


@pytest.mark.parametrize(("at", "branch"), [(0, 512), (0, 3072), (1024, 2048), (-1024, 1024)])
def test_a_branch_that_cannot_be_is_refused(at, branch):
    with pytest.raises(ValueError, match="needs"):
        branches(bytes(4096), at, branch)
