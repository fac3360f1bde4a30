"""What the workflow needs to know of a paper. Whoever starts the workflow supplies the papers."""

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fadeout.workflow.claims.claim import Check
from fadeout.workflow.grid import Section


@dataclass(frozen=True, kw_only=True)
class Paper:
    """`settings` is its config section, and `checks` test its statements against its tables.

    `label` is its short citation, and `conclusion` its main result in our words.
    """

    label: str
    url: str
    conclusion: str
    settings: type[Section]
    checks: Sequence[Check]

    @property
    def claims(self) -> str:
        """The module of the checks, for callers that do not yet use `checks`."""
        return self.settings.__module__.replace(".settings", ".claims")


# Each paper by the name of its config section, its target and its folders.
Papers = Mapping[str, Paper]


def papers() -> Papers:
    """For callers that do not yet supply the papers."""
    return importlib.import_module("fadeout.papers.registry").PAPERS
