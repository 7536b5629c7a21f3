from typing import get_args

from rtchan.admission.registry import DISCIPLINES
from rtchan.model.network import DisciplineName


def test_every_discipline_that_a_network_can_name_is_registered():
    assert set(DISCIPLINES) == set(get_args(DisciplineName))
