"""Stochastic simulation on generated kernels: Gillespie's method, and splitting for rare events."""

from fadeout.methods.sampling.ffs.deadline import split_risk, split_risk_cost, split_survival
from fadeout.methods.sampling.ffs.mean_time import FluxExtinction, forward_flux, forward_flux_cost
from fadeout.methods.sampling.gillespie.mean_time import direct_extinction, direct_extinction_cost
from fadeout.methods.sampling.gillespie.paths import (
    Ensemble,
    ExtinctionTimes,
    Trajectory,
    extinction_times,
    simulate,
    trajectory,
)
from fadeout.methods.sampling.gillespie.risk import direct_risk, direct_risk_cost, direct_survival
from fadeout.methods.sampling.limits import SECONDS_PER_EVENT, as_costly

__all__ = [
    "SECONDS_PER_EVENT",
    "Ensemble",
    "ExtinctionTimes",
    "FluxExtinction",
    "Trajectory",
    "as_costly",
    "direct_extinction",
    "direct_extinction_cost",
    "direct_risk",
    "direct_risk_cost",
    "direct_survival",
    "extinction_times",
    "forward_flux",
    "forward_flux_cost",
    "simulate",
    "split_risk",
    "split_risk_cost",
    "split_survival",
    "trajectory",
]
