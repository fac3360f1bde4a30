"""A finite piece of the Markov chain: which states it holds, and the jumps between them.

`lattice` turns a `region` of points into a `chain`, and `targets` says where the routes lie. `coarse` and
`averaged` are simpler versions of a model, which show which states matter.
"""
