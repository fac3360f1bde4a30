# Measles in a town of N people, with time in years. The recovered play no part.
name: measles
size: N
parameters: {N: 300000, R0: 17, births: 0.02, latent: 8/365, infectious: 5/365}
species: {S: attractor, E: attractor, I: attractor}
reactions:
  - {reaction: 0 -> S,         rate: births*N}
  - {reaction: S -> 0,         rate: births*S}
  - {reaction: S + I -> E + I, rate: R0/infectious*S*I/N}
  - {reaction: E -> I,         rate: E/latent}
  - {reaction: E -> 0,         rate: births*E}
  - {reaction: I -> 0,         rate: I/infectious + births*I}
extinction: {fadeout: [E, I]}
