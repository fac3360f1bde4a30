"""A model, and every fact about it that does not depend on a method."""

from fadeout.model.formats import with_routes
from fadeout.model.formats.description import describe
from fadeout.model.model import Model, load_model
from fadeout.model.network import Counts, Floats, Mask

__all__ = ["Counts", "Floats", "Mask", "Model", "describe", "load_model", "with_routes"]
