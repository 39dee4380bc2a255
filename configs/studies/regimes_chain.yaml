# The default regime estimator with three stages of three actions.
design: softmax_dtr
data: {simulate: chain, n: 1000}
regimes: [[2, 2, 1]]
replications: 150
grid:
  data.k: [0, 0.2, 1]
