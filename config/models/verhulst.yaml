# Assaf, Kamenev and Meerson (2009), Eq. 1.
name: Verhulst
size: N
parameters: {B: 1.08, N: 10800}
species:
  n: N*(1 - 1/B)
reactions:
  - {reaction: n -> 2 n, rate: B*n}
  - {reaction: n -> 0, rate: n + B*n^2/N}
