# How often the checks warn when nothing is wrong.
design: dynamic_threshold
data: {simulate: glucose, n: 1000}
checks: true
discount: 0.8
grid:
  data.drift: [0, 1]
replications: 400
