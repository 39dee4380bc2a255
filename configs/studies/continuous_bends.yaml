# Bends in the running variable, responses that are no polynomial, and a floor at zero.
design: continuous_rd
data: {simulate: shift}
checks: false
grid:
  case:
    - {data.n: 1000}
    - {data.n: 5000}
    - {data.n: 1000, data.bend: lee}
    - {data.n: 5000, data.bend: lee}
    - {data.n: 3000, data.bend: none, data.response: logarithm, replications: 400}
    - {data.n: 3000, data.bend: none, data.response: wave, replications: 400}
    - {data.n: 3000, data.bend: none, data.response: plateau, replications: 400}
    - {data.n: 3000, data.bend: none, data.level: 0.15, replications: 400}
    - {data.n: 3000, data.bend: none, data.weighted: true, replications: 400}
    - {data.n: 3000, data.bend: none, data.clusters: 30, replications: 400}
replications: 1000
