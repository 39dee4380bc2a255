# How often the checks warn when nothing is wrong. Checks are made at the first discount.
design: dynamic_threshold
data: {simulate: glucose, n: 1000}
checks: true
grid:
  data.drift: [0, 1]
  discount: [0.5, 0.8, 1]
replications: 1000
