N: the scale of the population size
B: the birth rate
ΔB: the greatest drop of the birth rate
B₁, B₂: the birth rates before and after the catastrophe
T: the duration of the catastrophe
P₀: the probability of being extinct by a given time
ΔP₀: the catastrophe's rise in the probability of extinction
S, S₀: the action with the catastrophe and without it
τ: the mean time to extinction without a catastrophe
n_s: the steady size of the population
p₁, p₂: the momenta p at which births stop and resume
E_c: the energy while births stop
