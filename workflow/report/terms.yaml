# The page explains each term where it first uses it. A paper's folder has the terms of that paper.
master equation: the exact equation for the probability of every population size
mean field: the deterministic equation for the average of a very large population
instanton, optimal path: the most likely path to extinction in a large population
action, barrier: the exponent that makes extinction rare; the larger it is, the less likely
WKB, eikonal: the approximation for large populations that gives the instanton and its action
prefactor: the factor in front of the exponential of the action, in a mean time or a rate
momentum, momenta: the strength of the fluctuation along an instanton; it is zero in the mean field
energy, energies, Hamiltonian: the quantity that is conserved along a path of WKB theory while the rates are constant
fluctuational fixed point, fluctuational point: an extinct state with a nonzero momentum, at which an instanton ends
bifurcation, threshold: the value of a parameter at which the long-lived population ceases to exist
route: a way to die out, such as which species vanishes first
Gillespie: exact random simulation, one reaction at a time
forward flux sampling, FFS: simulation of a rare event in stages, each of which starts from the successes of the last
quasi-stationary: the distribution of the population size long after the start, given that it has not died out
logarithmic susceptibility: the change in the action for each unit of a weak, brief change in a rate
relaxation time: the time in which the mean field recovers from a small disturbance
leading order: with only the largest term in a small quantity kept
⟨T⟩: the mean time to extinction
