# Gottesman and Meerson (2012), Table I: rabbits R and foxes F. Time is in lifetimes of a fox.
name: predator-prey
size: N
parameters: {a: 2, b: 1, Gamma: 0.4, N: 120}
species:
  R: Gamma*N
  F: Gamma*(a - b - Gamma/2)*N
reactions:
  - {reaction: R -> 2 R,     rate: a*R}
  - {reaction: R -> 0,       rate: b*R}
  - {reaction: 2 R -> R,     rate: R*(R - 1)/(2*N)}
  - {reaction: F + R -> 2 F, rate: F*R/(Gamma*N)}
  - {reaction: F -> 0,       rate: F}
extinction:
  prey_first: [R]
  predators_first: [F]
