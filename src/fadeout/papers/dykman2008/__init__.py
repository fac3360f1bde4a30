"""Dykman, Schwartz and Landsman, Phys. Rev. Lett. 101, 078101 (2008): random vaccination."""
