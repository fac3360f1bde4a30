# Gottesman and Meerson (2012): the rabbits of Table I once the foxes are gone.
name: prey alone
size: N
parameters: {a: 2, b: 1, N: 200}
species:
  R: 2*(a - b)*N
reactions:
  - {reaction: R -> 2 R, rate: a*R}
  - {reaction: R -> 0,   rate: b*R}
  - {reaction: 2 R -> R, rate: R*(R - 1)/(2*N)}
