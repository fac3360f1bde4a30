# Branching and annihilation: the count falls by two at a time.
name: pair annihilation
size: N
parameters: {birth: 1, N: 30}
species: {A: attractor}
reactions:
  - {reaction: A -> 2 A, rate: birth*A}
  - {reaction: 2 A -> 0, rate: A*(A - 1)/(2*N)}
