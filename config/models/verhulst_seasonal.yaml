# Assaf, Kamenev and Meerson (2009), Eq. 1, with a birth rate that swings by dB either way.
name: Verhulst with seasons
size: N
period: year
parameters: {B: 2, dB: 0.5, year: 5, N: 100}
species:
  n: N*(1 - 1/B)
reactions:
  - {reaction: n -> 2 n, rate: (B + dB*sin(2*pi*t/year))*n}
  - {reaction: n -> 0, rate: n + B*n^2/N}
