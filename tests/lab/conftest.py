"""These tests need root. They run one lab at a time, so a module shares one where it can."""

import pytest

from tests.lab import running


@pytest.fixture(scope="session")
def start_lab():
    return running.start_lab


@pytest.fixture(scope="module")
def shared_lab(request):
    """The module's `NETWORK`."""
    with running.start_lab(request.module.NETWORK) as lab:
        yield lab
        assert "Traceback" not in lab.controller_log()
