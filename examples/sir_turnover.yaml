# An epidemic with births and deaths, whose endemic state is a focus. The recovered play no part.
name: SIR with turnover
size: N
parameters: {R0: 3, mu: 0.2, N: 300}
species: {S: attractor, I: attractor}
reactions:
  - {reaction: 0 -> S,       rate: mu*N}
  - {reaction: S -> 0,       rate: mu*S}
  - {reaction: S + I -> 2 I, rate: R0*S*I/N}
  - {reaction: I -> 0,       rate: I}
extinction:
  fadeout: [I]
