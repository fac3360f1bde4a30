# Gottesman and Meerson (2012), Sec. III C 5: foxes also breed without rabbits, at a rate d < 1.
name: predator-prey with F -> 2F
size: N
parameters: {a: 2, b: 1, d: 0.2, Gamma: 1, N: 120}
species: {R: attractor, F: attractor}
reactions:
  - {reaction: R -> 2 R,     rate: a*R}
  - {reaction: R -> 0,       rate: b*R}
  - {reaction: 2 R -> R,     rate: R*(R - 1)/(2*N)}
  - {reaction: F + R -> 2 F, rate: F*R/(Gamma*N)}
  - {reaction: F -> 0,       rate: F}
  - {reaction: F -> 2 F,     rate: d*F}
extinction:
  prey_first: [R]
  predators_first: [F]
