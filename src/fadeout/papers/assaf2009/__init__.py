"""Assaf, Kamenev and Meerson, Phys. Rev. E 79, 011127 (2009): extinction after a catastrophe."""
