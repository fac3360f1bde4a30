# An Allee effect: breeding takes two, so below a threshold the population declines by itself.
# The instanton ends at that threshold, a saddle.
name: Allee effect
size: N
parameters: {birth: 5, crowding: 5, N: 100}
species: {A: attractor}
reactions:
  - {reaction: A -> 0,     rate: A}
  - {reaction: 2 A -> 3 A, rate: birth*A*(A - 1)/N}
  - {reaction: 3 A -> 2 A, rate: crowding*A*(A - 1)*(A - 2)/N^2}
