"""The elasticity of the mean time in each parameter, to leading order in the size N.

The action is stationary on an orbit, so only the explicit change of the Hamiltonian counts:

    d ln T / d ln(theta) = -N integral of dH/d ln(theta) dt

In counts the Hamiltonian is N H(n/N, p). With every starting count and threshold held fixed, and H = 0,

    d ln T / d ln(N) = N integral of x . H_x dt
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fadeout.methods.wkb.hamiltonian import TRACE, Hamiltonian
from fadeout.methods.wkb.stationary.orbits.orbit import Orbit
from fadeout.model import Floats

# The relative step of a central difference, which balances its error against rounding.
STEP = 1e-5


def sensitivities(hamiltonian: Hamiltonian, orbits: Sequence[tuple[float, Orbit]]) -> dict[str, float]:
    """Summed over `orbits` with weights: 1 for each leg of one path, or else its share of the total rate."""
    model, result = hamiltonian.model, {}
    for name, value in model.parameters.items():

        def gain(density: Floats, momentum: Floats, name: str = name, value: float = value) -> Floats:
            if name == model.size:
                return np.vecdot(density, hamiltonian.derivatives(np.maximum(density, TRACE), momentum).x)
            lower, upper = (
                replace(model, parameters={**model.parameters, name: value * factor}).evaluate(
                    hamiltonian.scaled_rates, density
                )
                for factor in (1 - STEP, 1 + STEP)
            )
            return np.vecdot(lower - upper, np.expm1(momentum @ model.changes.T)) / (2 * STEP)

        result[name] = hamiltonian.size * sum(weight * orbit.integral(gain) for weight, orbit in orbits)
    return result
