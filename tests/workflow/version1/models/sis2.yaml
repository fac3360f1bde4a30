# Chen, Huang, Zhang and Li (2016), Eqs. 6 and 7 with m = 2. The N - I others are susceptible.
name: SIS2
size: N
parameters: {lambda: 4.5, N: 1000}
species: {I: attractor}
reactions:
  - {reaction: 2 I -> 3 I, rate: lambda*(N - I)*I*(I - 1)/N^2}
  - {reaction: I -> 0, rate: I}
