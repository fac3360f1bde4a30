"""The build hook that puts the workflow into a wheel, as fadeout/bundle."""

from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

BUNDLED = (
    "Snakefile",
    "config",
    "docs/differences.md",
    "examples",
    "expected",
    "profiles",
    "scripts",
    "workflow",
)


class Bundle(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # An editable install reads the checkout; a copy would only go stale.
        if version != "editable":
            build_data["force_include"] |= {name: f"fadeout/bundle/{name}" for name in BUNDLED}
