# Logistic growth with litters of three.
name: bursts
size: N
parameters: {litters: 0.6, N: 100}
species: {A: attractor}
reactions:
  - {reaction: A -> 4 A, rate: litters*A}
  - {reaction: A -> 0,   rate: A + A^2/N}
