"""On random trees, filters and mixes of options, vsync does what rsync does.

`scripts/random-trees` runs many more, and shows the case behind a seed.
"""

import pytest

from tests.scenarios.random_cases import check


@pytest.mark.parametrize("seed", range(100))
def test_vsync_and_rsync_agree(work, seed):
    check(seed)
