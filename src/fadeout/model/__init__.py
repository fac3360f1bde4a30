"""A model, and every fact about it that does not depend on a method."""

from fadeout.model.formats import load_model
from fadeout.model.model import Model
from fadeout.model.network import Counts, Floats, Mask

__all__ = ["Counts", "Floats", "Mask", "Model", "load_model"]
