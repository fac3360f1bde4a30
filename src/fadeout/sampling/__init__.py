"""Stochastic simulation on generated kernels: Gillespie's method and forward flux sampling."""

from fadeout.sampling.ffs.forward import FluxExtinction, forward_flux
from fadeout.sampling.gillespie.direct import direct_extinction, direct_risk
from fadeout.sampling.gillespie.paths import (
    Ensemble,
    ExtinctionTimes,
    Trajectory,
    extinction_times,
    simulate,
    trajectory,
)

__all__ = [
    "Ensemble",
    "ExtinctionTimes",
    "FluxExtinction",
    "Trajectory",
    "direct_extinction",
    "direct_risk",
    "extinction_times",
    "forward_flux",
    "simulate",
    "trajectory",
]
