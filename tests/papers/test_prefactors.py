"""The WKB prefactor as the tables and figures use it."""

import math

import numpy as np
import pytest

from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.model import load_model
from fadeout.papers import prefactor_checks, prefactors
from fadeout.papers.drawing import wkb_exponent
from fadeout.workflow.location import MODELS


def model(name, **parameters):
    return load_model(MODELS / f"{name}.yaml").with_parameters(parameters)


def test_a_table_row_gives_the_closed_form_of_the_sis_model_at_another_size():
    rate, size = 2, 5000
    barrier = instantons(model("sis1", **{"lambda": rate}))
    row = prefactors.leading(barrier, *barrier.routes)
    action = math.log(rate) + 1 / rate - 1
    ln_time = size * action + math.log(math.sqrt(2 * math.pi / size) * rate / (rate - 1) ** 2)
    found = size * wkb_exponent(size, action, row["ln_prefactor"], row["power"])
    assert found == pytest.approx(ln_time, abs=prefactors.ACCURACY)


def test_a_route_without_a_prefactor_keeps_its_row_and_gives_the_reason():
    ((prey, predators),) = prefactor_checks.compare([model("predator_prey", a=3, Gamma=0.8, N=20)])
    assert np.isfinite([prey["ln_rate_wkb"], predators["ln_rate"]]).all()
    assert np.isnan([predators["ln_rate_wkb"], predators["ln_mean_time_wkb"]]).all()
    assert "vanish" in predators["reason"]
