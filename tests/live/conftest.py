import pytest

from tests.live.rig import Rig


@pytest.fixture
def rig_of(tmp_path):
    rigs = []

    def make(network, **options):
        rigs.append(Rig(tmp_path, network, **options))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.store.close()
