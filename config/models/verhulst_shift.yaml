# Assaf, Kamenev and Meerson (2009), Fig. 11: no births for a time T from tc on, after which B2 replaces B.
name: Verhulst with a catastrophe that leaves a mark
size: N
parameters: {B: 2, B2: 1.6, T: 0.6, tc: 40, N: 200}
species:
  n: N*(1 - 1/B)
reactions:
  - {reaction: n -> 2 n, rate: (B*(1 - step(t - tc)) + B2*step(t - tc - T))*n}
  - {reaction: n -> 0, rate: n + (B + (B2 - B)*step(t - tc - T))*n^2/N}
