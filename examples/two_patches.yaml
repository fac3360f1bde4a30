# Two logistic patches of unequal capacity, joined by migration. Both must empty.
name: two patches
size: N
parameters: {birth: 2, migration: 0.3, capacity: 0.6, N: 25}
species: {A: attractor, B: attractor}
reactions:
  - {reaction: A -> 2 A, rate: birth*A}
  - {reaction: A -> 0,   rate: A + A^2/N}
  - {reaction: B -> 2 B, rate: birth*B}
  - {reaction: B -> 0,   rate: B + B^2/(capacity*N)}
  - {reaction: A -> B,   rate: migration*A}
  - {reaction: B -> A,   rate: migration*B}
