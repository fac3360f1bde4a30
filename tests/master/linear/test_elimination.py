import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from fadeout.methods.master.linear.arithmetic import LOG
from fadeout.methods.master.linear.elimination import Solver


@pytest.mark.parametrize("spread", [1, 900, 3000, 1e6])
def test_products_of_logarithms_lose_nothing_to_underflow(spread):
    random = np.random.default_rng(0)
    a, b = (
        np.where(random.random((2, 60, 60)) < 0.8, -np.inf, spread * random.random((2, 60, 60))) for _ in "ab"
    )
    with np.errstate(all="ignore"):
        assert LOG.matmul(a, b) == pytest.approx(logsumexp(a[..., None] + b[:, None], axis=2), abs=1e-9)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(seed=st.integers(0, 999), shape=st.sampled_from([(1,), (2,), (333,), (30, 23), (3, 150), (9, 8, 10)]))
def test_ragged_lattices_against_a_dense_solve(seed, shape):
    random = np.random.default_rng(seed)
    points = np.argwhere(random.random(shape) < 0.9) if np.prod(shape) > 2 else np.argwhere(np.ones(shape))
    index = {tuple(point): i for i, point in enumerate(points)}
    jumps = random.integers(-2, 3, (5, len(shape))) // random.integers(1, 3)
    targets = np.array([[index.get(tuple(p + jump), -1) for jump in jumps] + [-1] for p in points])
    rates = np.exp(random.normal(size=targets.shape))
    matrix = np.diag(rates.sum(axis=1))
    np.subtract.at(matrix, (np.nonzero(targets >= 0)[0], targets[targets >= 0]), rates[targets >= 0])
    b = random.random(len(points))
    # Scaling the rates makes the solver use logarithms from the first level on.
    for scale, logarithmic in ((1, False), (1e-100, True)):
        solver = Solver(points, targets, rates * scale, logarithmic=logarithmic)
        for side, system in (("left", matrix.T), ("right", matrix)):
            found = np.exp(solver.solve(side, np.log(b * scale)))
            assert found == pytest.approx(np.linalg.solve(system, b), rel=1e-10)
