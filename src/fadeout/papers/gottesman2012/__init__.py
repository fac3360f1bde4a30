"""Gottesman and Meerson, Phys. Rev. E 85, 021140 (2012): extinction routes of predators and prey."""
