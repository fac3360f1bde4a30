"""Rates that use `t`: the action is minimised directly over paths in time. Start reading at `instanton`."""
