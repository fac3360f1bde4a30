"""What the workflow needs to know of a paper, and the one place where papers are plugged into it."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass

from fadeout.workflow.grid import Section

# Loaded by name when first needed, as a job loads its script: no module here imports a paper.
REGISTRY = "fadeout.papers.registry"


@dataclass(frozen=True, kw_only=True)
class Paper:
    """`settings` is its config section, and `claims` names the module that lists its `CHECKS`.

    `label` is its short citation, and `conclusion` its main result in our words.
    """

    label: str
    url: str
    conclusion: str
    settings: type[Section]
    claims: str


def papers() -> Mapping[str, Paper]:
    """Every paper, by the name of its config section, its target and its folders."""
    return importlib.import_module(REGISTRY).PAPERS
