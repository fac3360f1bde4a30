"""Read an SBML reaction network. Whatever would change the process is either honoured or refused by name."""

import warnings
from collections.abc import Mapping
from importlib import import_module

from fadeout.errors import FadeoutWarning, InputError
from fadeout.io.mistakes import quote
from fadeout.io.numbers import to_number
from fadeout.model.network import Network

# From here through `read_network` and `load_model` to the user's own line.
CALLER = 4


def read_sbml(text: str, source: str, parameters: Mapping[str, float], scale: float | None) -> Network:
    """The network in the `text` of the SBML file `source`. A count is an amount, times any `scale`."""
    try:
        import_module("libsbml")
    except ImportError:
        raise InputError(
            f"{source}: reading SBML needs python-libsbml; install it, or fadeout with its extra 'sbml'"
        ) from None
    from fadeout.model.formats.sbml.file import File
    from fadeout.model.formats.sbml.reader import read

    try:
        if scale is not None and (scale := to_number(scale)) <= 0:
            raise InputError(f"must be positive, not {quote(f'{scale:g}')}")
    except InputError as error:
        raise InputError(f"{source}: scale: {error}") from None
    file = File(text, source)
    network = read(file, parameters, scale)
    for note in dict.fromkeys(file.notes):
        warnings.warn(f"{source}: {note}", FadeoutWarning, stacklevel=CALLER)
    return network
