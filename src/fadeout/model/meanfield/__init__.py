"""The deterministic limit of a model: its rate equations, their fixed points, and where they lead."""

from fadeout.model.meanfield.equations import FixedPoint, MeanField

__all__ = ["FixedPoint", "MeanField"]
