# Assaf, Kamenev and Meerson (2009), Eqs. 19 and 29: no births for a time T from tc on.
name: Verhulst with a step catastrophe
size: N
parameters: {B: 1.08, T: 2.5, tc: 300, N: 14400}
species:
  n: N*(1 - 1/B)
reactions:
  - {reaction: n -> 2 n, rate: B*(1 - step(t - tc) + step(t - tc - T))*n}
  - {reaction: n -> 0, rate: n + B*n^2/N}
