# Chen, Huang, Zhang and Li (2016), Eqs. 6 and 7 with m = 3. The N - I others are susceptible.
name: SIS3
size: N
parameters: {lambda: 7.75, N: 1000}
species: {I: attractor}
reactions:
  - {reaction: 3 I -> 4 I, rate: lambda*(N - I)*I*(I - 1)*(I - 2)/N^3}
  - {reaction: I -> 0, rate: I}
