import pytest

from tests.sortedeffects import plain


@pytest.fixture
def people():
    return plain.simulated()
