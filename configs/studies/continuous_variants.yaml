# The default estimator with a covariate, a spline, clusters and a rounded dose, and the checks' false alarms.
design: continuous_rd
data: {simulate: sleep, n: 2000}
method: {reference_dose: 0.5}
checks: false
grid:
  case:
    - {data.covariate: 0.5, checks: true}
    - {method.knots: 4}
    - {data.cluster_sd: 0.2}
    - {data.step: 0.25, data.gamma_3: 0}
    - {data.running: uniform, data.rho_rank: 0.5, data.rho_running: 0.5}
replications: 400
