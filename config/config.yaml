# Every parameter, grid and seed. Override any part with --configfile; docs/workflow.md has the rules.
# An axis is one value, a list, or a range {from, to, points} with an optional `spacing: log`.
# `shards` is the number of jobs that share a grid, and never changes a result.

seed: 1

gottesman2012:
  # Fig. 1
  portraits: {a: 2, b: 1, Gamma: [1.8, 0.4], orbits: 6}
  # Figs. 2 and 3 show, for each route, the shortest of the first `among` runs that take it
  runs: {a: 2, b: 1, Gamma: 0.4, N: 120, among: 10}
  instantons:
    node: {a: 2, b: 1, Gamma: 1.8}      # Fig. 4
    focus: {a: 2, b: 1, Gamma: 0.4}     # Figs. 5 and 6
    merging: {a: 3, b: 1, Gamma: 1.5}   # Fig. 8
  # Fig. 7
  actions:
    a: [2, 3]
    b: 1
    delta: {from: 0.01, to: 0.95, points: 48}
    shards: 1
  # Who dies first across Fig. 7, by the master equation; each a and delta should be among those of `actions`
  routes: {a: [2, 3], b: 1, delta: [0.11, 0.31, 0.51, 0.71, 0.91], N: [20, 40]}
  # Eqs. 31 and 32
  slow_mode: {a: 2, b: 1, delta: 0.01}
  # The modified models of Sec. III C 5, and the original one with a = slight_a
  variants:
    a: 2
    b: 1
    d: 0.2
    slight_a: 1.1
    delta: {from: 0.05, to: 0.9, points: 18}
    shards: 1
  # Where the two instantons meet in those models and in the original one, at the a of Fig. 8
  proximity: {a: 3, b: 1, d: 0.2, delta: {from: 0.4, to: 0.7, points: 7}, shards: 1}
  # Eqs. 22 and 30
  prey_alone: {a: 2, b: 1, N: [50, 100, 200]}
  # r31 and r32 against N; exact, ffs and ssa list the sizes that each method is run at
  rates:
    cases:
      - {a: 2, b: 1, Gamma: 1.0, exact: [10, 15, 20, 30, 40, 50, 70, 100, 140, 200], ffs: [30, 50, 100, 200], ssa: [10, 20, 40]}
      - {a: 3, b: 1, Gamma: 0.8, exact: [10, 15, 20, 30, 40, 50, 70, 100, 120], ffs: [30, 50, 100], ssa: [10, 20, 40, 70]}
    rel_error: 0.05
    shards: 1
  # The master equation over WKB with its prefactor, where both routes have one
  prefactor: {a: 3, b: 1, Gamma: 2.4, N: [10, 15, 20, 30, 50]}
  # Eqs. 13 to 21 against the full master equation
  three_states: {a: 3, b: 1, Gamma: 1.5, N: 20, times: 120}
  # Eq. 34, and the mean times that follow from it
  bottlenecks: {a: 2, b: 1, Gamma: 1.0, N: 100}
  # Simulated paths under the instantons
  density: {a: 2, b: 1, Gamma: 0.4, N: 200, paths: 300, window: 12, bins: 48}

chen2016:
  # Fig. 1
  branches: {eta_max: 4, points: 30}
  # Fig. 2
  curves: {m: [2, 3, 4, 5]}
  # Fig. 3
  paths: {eta: 1}
  # Fig. 4; the WKB and exact curves have `refine` points for each sampled one
  times:
    N: [100, 500, 2000]
    large_N: 100000   # not drawn: the master equation alone, where N*S is large at every eta
    eta: {from: 0.1, to: 1, points: 10}
    refine: 2
    rel_error: 0.2
    shards: 1
  # Fig. 5; N is chosen at each point so that N*S is at least `barrier`, and N at least `least_N`
  scaling:
    barrier: 15
    least_N: 2000
    eta: {from: 0.01, to: 1, points: 7, spacing: log}
    refine: 2
    rel_error: 0.2
    shards: 2

dykman2008:
  # Fig. 1; mu is the paper's mu'
  barriers:
    mu: [0.05, 0.1, 0.5, 0.9]
    R0: [1.01, 1.02, 1.05, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.8, 2, 2.2, 2.4, 2.6, 2.8, 3]
    shards: 1
  # The master equation at one point of Fig. 1, where eta is not small against mu
  sizes: {mu: 0.05, R0: 1.1, N: [1500, 2500]}
  # Fig. 2 and Eq. 9
  pulses: {mu: 0.5, R0: 1.01, sigma_max: 20, points: 80}
  # Eqs. 12 to 15 against the master equation with pulses that each remove `dose` susceptibles,
  # at N and at about N/2
  vaccination: {mu: 0.5, R0: 1.5, N: 300, nu: 0.1, dose: [4, 8, 12, 16], shards: 1}
  # The master equation over WKB with its prefactor, without pulses and with them
  prefactor: {mu: 0.5, R0: 2, N: [40, 60, 100, 160], nu: 0.5, dose: 4}

assaf2009:
  # Fig. 1
  sketch: {N: 60, B: 2, dB: 1, T: 3, tc: 60, until: 120, points: 241}
  # Fig. 2
  plane: {N: 200, B: 2}
  # Fig. 9, and Fig. 3 for the durations in `shown`; tc is raised to 2 T where that is more
  gaussian:
    N: 200
    B: 2
    dB: 0.75
    tc: 40
    T: [0.2, 0.35, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20]
    shown: [1, 3, 20]
    shards: 1
  # Figs. 4 to 6, and Fig. 11 for a lower and a higher B2
  soluble: {N: 200, B: 2, T: 1, B2: [1.5, 3]}
  # Fig. 7
  lifetime: {N: 10800, B: 1.08, until: 3e14, points: 61}
  # Fig. 10 for the durations in `brief` and `T`, and Fig. 8 for the duration `shown`
  step:
    N: [14400, 10800]
    B: 1.08
    tc: 300
    brief: [0.03, 0.06, 0.12, 0.25, 0.37]
    T: {from: 0.5, to: 6, points: 12}
    shown: 2.5
    wait: 7   # relaxation times; the paper gives none, and this one fits its caption (docs/differences.md)
    points: 151
    shards: 1
  # Eqs. 17 and 40 to 48, which hold as B tends to 1; the longest step is repeated at twice this B - 1
  limit: {N: 1000000, B: 1.005, T: [0.05, 1, 2.5, 6]}
  # Beyond the paper: a periodic birth rate. The master equation takes the periods in `exact`, at N, 2N and 4N.
  seasons:
    N: 50
    B: 2
    dB: 0.4
    year: [1, 2, 3, 4, 5.5, 8, 12, 20, 35, 70, 200]
    exact: [3, 5.5, 12]
    weak: 0.004
    weak_year: [4, 8, 20, 70]

# Your own models go here; docs/tutorial.md shows how.
studies: {}
