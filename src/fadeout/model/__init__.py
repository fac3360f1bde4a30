"""Reading, checking and the symbolic form of a model."""

from fadeout.model.network import Counts, Floats, Model
from fadeout.model.reading import load_model

__all__ = ["Counts", "Floats", "Model", "load_model"]
