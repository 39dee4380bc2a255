# Table 2 of Xie (2022) for a normal running variable and correlations of 0.3, by the paper's estimator.
# For the table's other rows, add `data.running: [normal, uniform]`, `data.rho_rank: [0.3, 0.5]` and
# `data.rho_running: [0.3, 0.5]` to the grid.
design: continuous_rd
data: {simulate: sleep}
method: {preset: paper, reference_dose: 0.5, bootstrap: 0}
checks: false
grid:
  data.n: [1000, 500, 1500]
replications: 500
