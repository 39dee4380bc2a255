# The bootstrap of the paper's estimator: its errors against the true spread, and what the bias costs.
design: continuous_rd
data: {simulate: sleep, n: 500}
method: {preset: paper, reference_dose: 0.5, bootstrap: 30}
checks: false
replications: 80
