# Every rule on small grids: ./reproduce --configfile config/quick.yaml
# What is not named here keeps its value from config.yaml.

gottesman2012:
  portraits: {orbits: 3}
  actions: {delta: [0.03, 0.05, 0.3, 0.5, 0.8, 0.95]}
  routes: {a: 2, delta: [0.3, 0.8]}
  variants: {delta: [0.2, 0.5]}
  proximity: {delta: [0.55, 0.7]}
  prey_alone: {N: 100}
  rates:
    cases:
      - {a: 2, b: 1, Gamma: 1.0, exact: [30, 60, 130], ffs: 40, ssa: 20}
      - {a: 3, b: 1, Gamma: 0.8, exact: [20, 30, 40], ffs: 30, ssa: 20}
    rel_error: 0.1
  prefactor: {N: [10, 20]}
  three_states: {N: 12, times: 30}
  bottlenecks: {N: 50}
  density: {N: 120, paths: 50, bins: 24}

chen2016:
  branches: {points: 8}
  times: {N: [100, 300], eta: [0.3, 0.6, 1], refine: 1, shards: 2}
  scaling: {barrier: 5, least_N: 50, eta: [0.04, 0.05, 0.1, 1], refine: 2, rel_error: 0.3, shards: 1}

dykman2008:
  barriers: {mu: [0.05, 0.5], R0: [1.01, 1.02, 1.05, 1.1, 2]}
  sizes: {N: [400, 600]}
  pulses: {points: 20}
  vaccination: {N: 160, dose: [3, 6]}
  prefactor: {N: [40, 80]}

assaf2009:
  sketch: {points: 61}
  gaussian: {T: [0.2, 1, 20]}
  lifetime: {points: 21}
  step: {brief: [0.03, 0.25, 0.37], T: [1, 2.5, 5], points: 21}
  limit: {T: [0.05, 6]}
  seasons: {N: 30, year: [3, 20], exact: [3], weak_year: [8]}
