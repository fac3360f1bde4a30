"""The paper's closed forms, in its variables p = exp(P) - 1 and q = n exp(-P)."""

import math
from typing import NamedTuple

import numpy as np

from fadeout.model import Floats


class Step(NamedTuple):
    """The instanton of a step: its action, its energy in the step, and p at the step's two ends."""

    action: float
    energy: float
    p1: float
    p2: float


def generating_variables(counts: Floats, momentum: Floats) -> tuple[Floats, Floats]:
    """The paper's (p, q), from a count n and its ordinary momentum P."""
    return np.expm1(momentum), counts * np.exp(-momentum)


def zero_energy_line(p: Floats, N: float, B: float) -> Floats:
    """Eq. 14."""
    return N - N / (B * (1 + p))


def energy_line(p: Floats, energy: float, N: float, B: float, f: float) -> Floats:
    """The upper branch q(p) of H = energy in Eq. 22, for p < 0. With f = 0 it is Eq. 33."""
    crowding, growth = B * (1 + p) / N, B * f * (1 + p) - 1
    return (growth + np.sqrt(growth**2 - 4 * crowding * energy / p)) / (2 * crowding)


def action(N: float, B: float) -> float:
    """Eq. 16."""
    return N * (B - 1 - math.log(B)) / B


def weak_action(N: float, B: float) -> float:
    """Eq. 17."""
    return N * (B - 1) ** 2 / 2


def population(time: Floats, N: float, B: float, T: float) -> Floats:
    """Eq. 30, for a step that begins at time 0."""
    recovery = np.exp(-(B - 1) * np.maximum(time - T, 0))
    return N * (1 - 1 / B) / (B * np.expm1(np.clip(time, 0, T)) * recovery + 1)


def step(N: float, B: float, T: float) -> Step:
    """Eqs. 33 to 37."""
    from scipy.integrate import quad
    from scipy.optimize import brentq

    def ends(energy: float) -> tuple[float, float]:
        root = math.sqrt(max(1 - energy / highest, 0.0))
        return -(B - 1) / (2 * B) * energy / highest / (1 + root), -(B - 1) / (2 * B) * (1 + root)

    def duration(energy: float) -> float:
        def slowness(ln_p: float) -> float:
            p = -np.exp(ln_p)
            return 1 / float(2 * B / N * (p + 1) * energy_line(p, energy, N, B, 0) + 1)

        return quad(slowness, *np.log(np.negative(ends(energy))))[0]

    highest = N * (B - 1) ** 2 / (4 * B)
    energy = highest * math.exp(brentq(lambda u: duration(highest * math.exp(u)) - T, -2 * B * T - 10, 0))
    p1, p2 = ends(energy)
    area = quad(lambda p: zero_energy_line(p, N, B) - energy_line(p, energy, N, B, 0), p2, p1)[0]
    return Step(action(N, B) - area - energy * T, energy, p1, p2)


def weak_step(N: float, B: float, T: float) -> Step:
    """Eqs. 42 to 44, with S0 from Eq. 17."""
    share = 1 / (math.exp(T) + 1)
    energy = N * (B - 1) ** 2 / 4 / math.cosh(T / 2) ** 2
    return Step(2 * weak_action(N, B) * share, energy, (1 - B) * share, (1 - B) * (1 - share))
