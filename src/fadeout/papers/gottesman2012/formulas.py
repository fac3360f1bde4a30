"""The paper's closed forms, in its own letters."""

import math

import numpy as np

from fadeout.model import Floats


def gamma_star(a: float, b: float) -> float:
    """Predators and prey coexist below this Gamma (Sec. II)."""
    return 2 * (a - b)


def gamma_0(a: float, b: float) -> float:
    """M3 is a focus below this Gamma, and a node above it (Sec. II)."""
    return 4 * (math.sqrt(1 + a - b) - 1)


def fixed_points(a: float, b: float, gamma: float) -> dict[str, tuple[float, ...]]:
    """The zero-energy fixed points (x, y, px, py) of Eq. 28."""
    star = gamma_star(a, b)
    return {
        "M1": (0, 0, 0, 0),
        "M2": (star, 0, 0, 0),
        "M3": (gamma, gamma * (star - gamma) / 2, 0, 0),
        "F1": (0, 0, math.log(b / a), 0),
        "F2": (star, 0, 0, -math.log(star / gamma)),
    }


def name_of(density: Floats, momentum: Floats) -> str:
    """The paper's name for a computed fixed point, from which of its coordinates vanish."""
    return ("F" if np.abs(momentum).max() > 1e-8 else "M") + str(1 + int((density > 1e-8).sum()))


def s21(a: float, b: float) -> float:
    """Eq. 30."""
    return 2 * (a - b + b * math.log(b / a))


def ln_r21(a: float, b: float, n: float) -> float:
    """Eq. 22."""
    return math.log(math.sqrt(b * n / math.pi) * (a - b) ** 2 / a) - n * s21(a, b)


def s32_near_bifurcation(a: float, b: float, gamma: float) -> float:
    """Eq. 33."""
    return (gamma_star(a, b) - gamma) ** 2 / 4


def three_states(t: Floats, r21: float, r31: float, r32: float) -> tuple[Floats, Floats, Floats]:
    """Eqs. 13 to 15: the probabilities of the empty, the fox-free and the coexistence state."""
    r3 = r31 + r32
    p1 = (r32 * np.expm1(-r21 * t) + (r31 - r21) * np.expm1(-r3 * t)) / (r21 - r3)
    p2 = r32 * (np.exp(-r3 * t) - np.exp(-r21 * t)) / (r21 - r3)
    return p1, p2, np.exp(-r3 * t)


def mean_times(r21: float, r31: float, r32: float) -> tuple[float, float]:
    """Eqs. 20 and 21: until the foxes are gone, and until both species are."""
    return 1 / (r31 + r32), (r21 + r32) / (r21 * (r31 + r32))
