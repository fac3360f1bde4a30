# Chen, Huang, Zhang and Li (2016), Eqs. 6 and 7 with m = 1. The N - I others are susceptible.
name: SIS1
size: N
parameters: {lambda: 1.5, N: 1000}
species: {I: attractor}
reactions:
  - {reaction: I -> 2 I, rate: lambda*(N - I)*I/N}
  - {reaction: I -> 0, rate: I}
