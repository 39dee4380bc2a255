# The default estimator on the process of Table 2 in Xie (2022), and with a bend in the running variable.
design: continuous_rd
data: {simulate: sleep}
method: {reference_dose: 0.5}
checks: false
grid:
  case:
    - {data.n: 1000, data.curvature: 0}
    - {data.n: 500, data.curvature: 0}
    - {data.n: 1000, data.curvature: 1}
    - {data.n: 10000, data.curvature: 0}
replications: 1000
