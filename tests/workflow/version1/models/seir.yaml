# SEIR with births and deaths. The disease is gone once nobody is exposed or infectious.
name: SEIR
size: N
parameters: {beta: 4, sigma: 2, gamma: 0.5, mu: 0.5, N: 50}
species: {S: attractor, E: attractor, I: attractor}
reactions:
  - {reaction: 0 -> S,         rate: mu*N}
  - {reaction: S -> 0,         rate: mu*S}
  - {reaction: S + I -> E + I, rate: beta*S*I/N}
  - {reaction: E -> I,         rate: sigma*E}
  - {reaction: E -> 0,         rate: mu*E}
  - {reaction: I -> 0,         rate: (gamma + mu)*I}
extinction:
  fadeout: [E, I]
