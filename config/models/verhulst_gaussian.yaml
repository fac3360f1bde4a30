# Assaf, Kamenev and Meerson (2009), Eqs. 19 and 28: the birth rate dips by dB around the time tc.
name: Verhulst with a Gaussian catastrophe
size: N
parameters: {B: 2, dB: 0.75, T: 3, tc: 100, N: 200}
species:
  n: N*(1 - 1/B)
reactions:
  - {reaction: n -> 2 n, rate: (B - dB*exp(-((t - tc)/T)^2))*n}
  - {reaction: n -> 0, rate: n + B*n^2/N}
