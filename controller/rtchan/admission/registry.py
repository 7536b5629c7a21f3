"""The disciplines that a network can name, and the classes that implement each."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from rtchan.admission.discipline import Discipline
from rtchan.admission.edd.discipline import Edd
from rtchan.admission.priority.discipline import Priority
from rtchan.admission.priority.profile import PriorityProfile
from rtchan.admission.profile import Profile
from rtchan.admission.rate.discipline import Rate
from rtchan.model.network import DisciplineName, Network


class Implementation(NamedTuple):
    """What a ledger needs in order to run on one discipline."""

    make_discipline: Callable[[Network], Discipline[Any, Any]]
    make_profile: Callable[[Any], Any]
    """Takes a port's empty load, and returns the `Profile` that will hold its load over time."""


DISCIPLINES: Mapping[DisciplineName, Implementation] = {
    "priority": Implementation(Priority, PriorityProfile),
    "edd": Implementation(Edd, Profile),
    "rate": Implementation(Rate, Profile),
}
