# All eight blocks of Table 2 in Xie (2022), by the paper's estimator.
design: continuous_rd
data: {simulate: sleep}
method: {preset: paper, reference_dose: 0.5, bootstrap: 0, bias: half_se}
checks: false
grid:
  data.running: [uniform, normal]
  data.rho_rank: [0.3, 0.5]
  data.rho_running: [0.3, 0.5]
  data.n: [1000, 500, 1500]
replications: 100
