# Gottesman and Meerson (2012), Table II as our transcription has it. The prose and Eq. 2 mean I + S -> 2 I.
name: SI as printed
size: N
parameters: {a: 2, b: 1, Gamma: 0.4, N: 120}
species:
  S: Gamma*N
  I: Gamma*(a - b - Gamma/2)*N
reactions:
  - {reaction: S -> 2 S,     rate: a*S}
  - {reaction: I + S -> 2 S, rate: I*S/(Gamma*N)}
  - {reaction: S -> 0,       rate: b*S}
  - {reaction: I -> 0,       rate: I}
  - {reaction: 2 S -> S,     rate: S*(S - 1)/(2*N)}
extinction:
  infected: [I]
