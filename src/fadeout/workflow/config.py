"""The workflow's config: the defaults, the user's files on top, and one validation of the whole."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationError, create_model

from fadeout.io.document import Document, read_document
from fadeout.io.mistakes import explain
from fadeout.io.numbers import Whole
from fadeout.workflow.grid import Section
from fadeout.workflow.location import ROOT
from fadeout.workflow.paper import Papers
from fadeout.workflow.study import Study, StudyName

DEFAULTS = ROOT / "config" / "config.yaml"


class Config(Section):
    """The keys that belong to no paper. A loaded config also has each paper's section, by its name."""

    seed: Annotated[Whole, Field(ge=0, lt=2**63)]
    studies: dict[StudyName, Study] = Field(default_factory=dict)


def read_overrides(files: Sequence[Path], settings: Mapping[str, Any], papers: Papers) -> dict[str, Any]:
    """Merge and check what the user gave with `--configfile` and `--config`, the later on top.

    A mistake is reported with the file and line that made it. Models of studies get absolute paths.
    """
    layers = [_locate_models(read_document(file)) for file in files]
    layers.append(Document("--config", dict(settings), {}))
    _validate(layers, _schema(papers))
    return _merge(layer.data for layer in layers)


def load_config(overrides: Mapping[str, Any], papers: Papers) -> Config:
    """The defaults under `overrides`, which is the config as Snakemake holds it."""
    return _validate([Document("config", dict(overrides), {})], _schema(papers))


def _schema(papers: Papers) -> type[Config]:
    sections: dict[str, Any] = {name: (paper.settings, ...) for name, paper in papers.items()}
    return create_model("Config", __base__=Config, **sections)


def _validate(layers: Sequence[Document], schema: type[Config]) -> Config:
    defaults = read_document(DEFAULTS)

    def place(keys: Sequence[str | int]) -> str:
        layer = max(reversed(layers or [defaults]), key=lambda layer: _depth(layer.data, keys))
        return layer.place(keys) if layer.lines else layer.source

    try:
        return schema.model_validate(_merge(layer.data for layer in (defaults, *layers)))
    except ValidationError as error:
        if layers:
            # Report a mistake in the defaults as such. If they have none, it lies in the user's layers.
            _validate([], schema)
        raise explain(error, schema, place) from None


def _depth(data: Any, keys: Sequence[str | int]) -> int:
    """How many of the nested `keys` lead somewhere in `data`."""
    for depth, key in enumerate(keys):
        if not isinstance(data, dict) or key not in data:
            return depth
        data = data[key]
    return len(keys)


def _merge(layers: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Mappings merge key by key, and anything else replaces. A section left empty changes nothing."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            if isinstance(merged.get(key), dict) and isinstance(value, dict | None):
                value = _merge([merged[key], value or {}])
            merged[key] = value
    return merged


def _locate_models(document: Document) -> Document:
    """A study's model is looked for beside its config file first, and then in the working directory."""
    studies = document.data.get("studies")
    for study in studies.values() if isinstance(studies, dict) else ():
        if isinstance(study, dict) and isinstance(study.get("model"), str):
            beside = Path(document.source).parent / study["model"]
            study["model"] = str((beside if beside.exists() else Path(study["model"])).absolute())
    return document
