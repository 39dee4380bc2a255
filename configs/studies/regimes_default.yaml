# The default regime estimator on the paper's process, from exact ties to clear winners.
design: softmax_dtr
data: {simulate: paper, n: 1000}
regimes: [[1, 1]]
replications: 1000
grid:
  effects:
    - {data.alpha_1: 0, data.alpha_2: 0}
    - {data.alpha_1: 0, data.alpha_2: 1}
    - {data.alpha_1: 1, data.alpha_2: 0}
    - {data.alpha_1: 1, data.alpha_2: 1}
    - {data.alpha_1: 0.2, data.alpha_2: 0.1}
