"""Constant rates: extinction follows zero-energy orbits from the attractor. Start reading at `barrier`."""
