"""A pickle names the modules and classes of the release that wrote it. This keeps those names importable."""

import sys
from collections import namedtuple
from types import SimpleNamespace
from typing import Any

from rsc._experiment import settings
from rsc._linear import regression
from rsc._model import features, populations, terms


class _Tally(SimpleNamespace):
    """What an `Experiment` of the first release kept of its outputs."""

    def to_dict(self) -> dict[str, Any]:
        waiting = [[*place, *moments] for place, moments in self.waiting.items()]
        return {
            **vars(self),
            "first_stage": self.stages[1],
            "second_stage": self.stages[2],
            "waiting": waiting,
        }


for _module in (features, terms, populations, regression, settings):
    sys.modules[f"rsc._{_module.__name__.rpartition('.')[2]}"] = _module
sys.modules["rsc._moments"] = _moments = type(sys)("rsc._moments")
vars(_moments).update(
    Moments=namedtuple("Moments", "n mean squares cubes fourths"),
    Place=namedtuple("Place", "stage cell start"),
    Tally=_Tally,
)
