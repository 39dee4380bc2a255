# The errors of the paper's estimator against its true spread, and what its bias costs.
design: continuous_rd
data: {simulate: sleep, n: 1000}
method: {preset: paper, reference_dose: 0.5}
checks: false
grid:
  errors:
    - {method.covariance: analytic, replications: 200}
    - {method.bootstrap: 20}
replications: 20
