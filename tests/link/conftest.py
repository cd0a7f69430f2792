import pytest


@pytest.fixture
def same_clock():
    """These tests are about real links, so their ends keep their real clocks."""
