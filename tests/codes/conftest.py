import pytest

from vsync_cli.codes import _kernels

PATHS = {"portable": (False, False), "NEON alone": (True, False), "vector": (True, True)}
PRESENT = [name for name, path in PATHS.items() if _kernels.vectorize(*path) == path]


@pytest.fixture(scope="module", autouse=True, params=PRESENT)
def path(request):
    """Every test here runs on each path that the processor has."""
    _kernels.vectorize(*PATHS[request.param])
    yield
    _kernels.vectorize(True)
