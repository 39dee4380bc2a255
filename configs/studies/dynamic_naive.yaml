# The naive long-run columns of Tables 1 and 2 in Ghosh and Wager (2025), at their own bandwidth.
design: dynamic_threshold
data: {simulate: glucose}
discount: [0.5, 0.8, 1]
method: {preset: paper, first_period_bandwidth: own}
grid:
  data.drift: [0, 1]
  data.n: [1000, 4000, 16000]
replications: 200
