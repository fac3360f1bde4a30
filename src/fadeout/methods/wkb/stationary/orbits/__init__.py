"""The zero-energy orbits of one `connection` between two `ends`.

`candidates` runs the search. Polygons (`guesses`, `polygon`) are moved to lower the action (`descent`), and
each local minimum starts Newton's method for an `orbit` (`newton`, `collocation`, `mesh`). Where time scales
are far apart, `homotopy` supplies the start instead. `curvature` checks that each orbit is a minimum.
"""
