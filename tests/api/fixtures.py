"""One switchless controller on `ring:5`, emptied before each test that asks for it."""

import pytest

from tests.api.served import serve


@pytest.fixture(scope="session")
def switchless_controller():
    with serve() as running:
        yield running


@pytest.fixture
def served(switchless_controller, monkeypatch):
    switchless_controller.reset()
    monkeypatch.delenv("RTCHAN_TOKEN", raising=False)
    for name, value in switchless_controller.env.items():
        monkeypatch.setenv(name, value)
    return switchless_controller
