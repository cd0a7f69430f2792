import pytest

from vsync_cli.codes import _kernels


@pytest.fixture(scope="module", autouse=True, params=["vector", "portable"])
def path(request):
    """Every test here runs on both paths."""
    if _kernels.vectorize(request.param == "vector") != (request.param == "vector"):
        pytest.skip("this processor has no vector path")
    yield
    _kernels.vectorize(True)
