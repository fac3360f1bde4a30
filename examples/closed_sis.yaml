# SIS in a closed population, written with both species: S + I is conserved.
name: closed SIS
size: N
parameters: {beta: 2, gamma: 1, N: 60}
species: {S: N - N/2, I: N/2}
reactions:
  - {reaction: S + I -> 2 I, rate: beta*S*I/N}
  - {reaction: I -> S,       rate: gamma*I}
extinction:
  fadeout: [I]
