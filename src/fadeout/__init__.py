"""Extinction of stochastic populations, by master equation, rare-event sampling and instantons.

>>> import fadeout
>>> model = fadeout.load_model(fadeout.example("allee"), {"N": 200})
>>> time = fadeout.extinction(model, method="ffs")

The names here are the whole public interface. Each is imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from fadeout.errors import ConvergenceError, FadeoutError, FadeoutWarning, InputError, MethodError

if TYPE_CHECKING:
    from fadeout.cli.examples import example
    from fadeout.methods.master.passage.stationary import QuasiStationary
    from fadeout.methods.sampling.gillespie.paths import Ensemble
    from fadeout.methods.wkb.driven.instanton import DrivenInstanton
    from fadeout.methods.wkb.stationary.results import Barrier
    from fadeout.model import Model, load_model
    from fadeout.model.meanfield import FixedPoint
    from fadeout.questions.critical import Critical, critical
    from fadeout.questions.extinction import Extinction, extinction
    from fadeout.questions.long_term import fixed_points, quasi_stationary
    from fadeout.questions.risk import Risk, risk
    from fadeout.questions.route import Route
    from fadeout.questions.simulate import simulate
    from fadeout.questions.survival import Survival, survival

    __version__: str

__all__ = [
    "Barrier",
    "ConvergenceError",
    "Critical",
    "DrivenInstanton",
    "Ensemble",
    "Extinction",
    "FadeoutError",
    "FadeoutWarning",
    "FixedPoint",
    "InputError",
    "MethodError",
    "Model",
    "QuasiStationary",
    "Risk",
    "Route",
    "Survival",
    "__version__",
    "critical",
    "example",
    "extinction",
    "fixed_points",
    "load_model",
    "quasi_stationary",
    "risk",
    "simulate",
    "survival",
]

_HOMES = {
    "cli.examples": ("example",),
    "methods.master.passage.stationary": ("QuasiStationary",),
    "methods.sampling.gillespie.paths": ("Ensemble",),
    "methods.wkb.driven.instanton": ("DrivenInstanton",),
    "methods.wkb.stationary.results": ("Barrier",),
    "model": ("Model", "load_model"),
    "model.meanfield": ("FixedPoint",),
    "questions.critical": ("Critical", "critical"),
    "questions.extinction": ("Extinction", "extinction"),
    "questions.long_term": ("fixed_points", "quasi_stationary"),
    "questions.risk": ("Risk", "risk"),
    "questions.route": ("Route",),
    "questions.simulate": ("simulate",),
    "questions.survival": ("Survival", "survival"),
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("fadeout")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"fadeout.{module}"), name)
    raise AttributeError(f"module 'fadeout' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
