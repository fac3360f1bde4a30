"""A grid's model at each of its points.

The order of an SBML file's events is fixed when it is read. So the file is read again at a point that
changes the order, and the result is reused for every later point with the same order.
"""

import json
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any

from fadeout.errors import FadeoutWarning, InputError
from fadeout.model import Model, load_model


class ModelFile:
    """The file that `load_model` reads with `arguments`. `model` has the file's own values."""

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self.arguments = arguments
        self.model = self.read({})[0]
        self._readings = [self.model]

    def read(self, parameters: Mapping[str, float]) -> tuple[Model, list[str]]:
        """The model and its warnings. They are returned, not shown, since every job would repeat them."""
        with warnings.catch_warnings(record=True, action="always", category=FadeoutWarning) as caught:
            model = load_model(**self.arguments, parameters=parameters)
        return model, [str(warning.message) for warning in caught if warning.category is FadeoutWarning]

    def parameters(self, point: Mapping[str, Any]) -> dict[str, float]:
        """Those of the values of `point` that are parameters of the model."""
        return {name: value for name, value in point.items() if name in self.model.parameters}

    def at(self, point: Mapping[str, Any]) -> Model:
        parameters = self.parameters(point)
        for reading in self._readings:
            # If the values themselves are invalid, reading the file again raises the error.
            with suppress(InputError):
                return reading.with_parameters(parameters)
        self._readings.append(self.read(parameters)[0])
        return self._readings[-1]


def check_start(model: Model) -> None:
    """Check the starting counts and the rates there, as `load_model` does and `with_parameters` does not."""
    model.given_start()
    if None not in model.initial:
        model.propensities(model.start)


def model_file(arguments: Mapping[str, Any]) -> ModelFile:
    """Read once in a process, so that the config's check, the digests and the grids see the same content."""
    return _opened(json.dumps(arguments))


@cache
def _opened(arguments: str) -> ModelFile:
    return ModelFile(json.loads(arguments))
