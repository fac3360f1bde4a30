# Ten times the sampling and finer grids, in enough shards for 100 workers:
#   ./reproduce --profile profiles/slurm --configfile config/large.yaml
# A standard error falls as the root of the samples, so each rel_error is that of config.yaml over sqrt(10).

gottesman2012:
  actions: {delta: {points: 189}, shards: 2}
  variants: {delta: {points: 69}, shards: 3}
  prey_alone: {N: [50, 100, 200, 500, 1000, 2000]}
  rates:
    cases:
      - a: 2
        b: 1
        Gamma: 1.0
        exact: {from: 10, to: 400, points: 40}
        ffs: [20, 30, 50, 70, 100, 150, 200, 300, 400]
        ssa: [10, 15, 20, 30, 40, 50]
      - a: 3
        b: 1
        Gamma: 0.8
        exact: {from: 10, to: 200, points: 20}
        ffs: [20, 30, 50, 70, 100, 150, 200]
        ssa: [10, 15, 20, 30, 40, 50, 70]
    rel_error: 0.0158
    shards: 12
  prefactor: {N: [10, 15, 20, 30, 50, 80, 120, 200]}
  density: {paths: 3000, bins: 96}

chen2016:
  branches: {points: 120}
  times:
    N: [100, 200, 500, 1000, 2000]
    large_N: 400000
    eta: {from: 0.05, to: 1, points: 20}
    rel_error: 0.063
    shards: 100
  scaling:
    eta: {points: 21}
    rel_error: 0.063
    shards: 63

dykman2008:
  barriers:
    mu: [0.05, 0.1, 0.2, 0.5, 0.9]
    R0: {from: 1.01, to: 3, points: 200}
    shards: 5
  pulses: {points: 200}
  vaccination: {dose: {from: 2, to: 20, points: 10}, shards: 11}
  prefactor: {N: [40, 60, 100, 160, 250, 400, 600]}

assaf2009:
  gaussian:
    T: {from: 0.2, to: 20, points: 100}
    shards: 4
  step:
    T: {points: 56}
    shards: 2
