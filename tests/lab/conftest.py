"""These tests need root. They run one lab at a time, so a module shares one where it can."""

import pytest

from tests.lab import running


@pytest.fixture(scope="session")
def start_lab():
    return running.start_lab
