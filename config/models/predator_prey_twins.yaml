# Gottesman and Meerson (2012), Sec. III C 5: each rabbit eaten yields two cubs.
name: predator-prey with F + R -> 3F
size: N
parameters: {a: 2, b: 1, Gamma: 2, N: 120}
species: {R: attractor, F: attractor}
reactions:
  - {reaction: R -> 2 R,     rate: a*R}
  - {reaction: R -> 0,       rate: b*R}
  - {reaction: 2 R -> R,     rate: R*(R - 1)/(2*N)}
  - {reaction: F + R -> 3 F, rate: F*R/(Gamma*N)}
  - {reaction: F -> 0,       rate: F}
extinction:
  prey_first: [R]
  predators_first: [F]
