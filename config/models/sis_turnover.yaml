# Dykman, Schwartz and Landsman (2008), Eq. 2, without vaccination. Time is in units of 1/(mu + kappa),
# so mu here is the paper's mu', kappa is 1 - mu and beta is R0.
name: SIS with turnover
size: N
parameters: {R0: 2, mu: 0.5, N: 200}
species:
  S: N/R0
  I: N*(1 - 1/R0)
reactions:
  - {reaction: 0 -> S,       rate: mu*N}
  - {reaction: S -> 0,       rate: mu*S}
  - {reaction: I -> 0,       rate: mu*I}
  - {reaction: I -> S,       rate: (1 - mu)*I}
  - {reaction: S + I -> 2 I, rate: R0*S*I/N}
extinction:
  disease: [I]
