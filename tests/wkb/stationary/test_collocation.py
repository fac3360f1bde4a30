import numpy as np
from pytest import approx

from fadeout.methods.wkb.stationary.orbits.collocation import defects, solve_staircase


def test_collocation_is_of_fourth_order():
    rotation = np.array([[0.0, 1.0], [-1.0, 0.0]])

    def error(n):
        time = np.linspace(0, 1, n + 1)
        found = defects(
            lambda z: (None, z @ rotation.T, np.tile(rotation, (len(z), 1, 1))),
            time,
            np.zeros((n + 1, 2)),
            np.zeros((n, 2)),
        )
        ends = np.array([[1.0, 0.0]])
        solution = solve_staircase(ends, found.left, found.right, ends, np.r_[np.zeros(2 * n + 1), np.sin(1)])
        return np.abs(solution[:, 0] - np.sin(time)).max()

    assert error(8) / error(16) == approx(16, rel=0.05)
