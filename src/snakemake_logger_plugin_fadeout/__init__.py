"""`--logger fadeout`. Snakemake finds a plugin by the name of its package, so this one stands apart."""

from fadeout.workflow.launcher.console import Console as LogHandler

__all__ = ["LogHandler"]
