N: the scale of the population sizes
a, b: the prey's birth and death rates
Γ: the inverse of the predation rate
Γ*: the largest Γ at which the predators can live, 2(a − b)
Γ₀: the Γ below which the approach to coexistence is a spiral
δ: the strength of predation, from 0 (just enough for the predators to live) to 1
M₁, M₂, M₃: the mean field's fixed points, with nobody, with the prey alone, and with both species
F₁, F₂: the ends of the instantons on which the prey vanish and on which only the predators do
p_x, p_y: the momenta of the prey and of the predators
S₃₁, S₃₂: the actions for the prey and for the predators to die out first
S₂₁: the action for the prey to die out when they are alone
r₃₁, r₃₂: the rates at which the prey and the predators die out first
r₂₁: the rate at which the prey die out when they are alone
P₁, P₂, P₃: the probabilities of nobody, of the prey alone, and of both species
t_r: the relaxation time of the coexistence state
τ_F, τ_RF: the mean times until the predators, and until both species, are extinct
q₁, q₂, p₁, p₂: the densities and momenta of the prey (1) and the predators (2), rescaled for small δ
