"""Escape from a cycle of the mean field, be it forced by periodic rates or a limit cycle. See `barrier`."""
