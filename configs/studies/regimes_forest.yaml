# Cross-fitted forests, with a fifth of the default trees to keep the study short.
design: softmax_dtr
data: {simulate: paper, n: 1000}
method: {learner: forest, trees: 20}
regimes: []
replications: 50
grid:
  effects:
    - {data.alpha_1: 0, data.alpha_2: 0}
    - {data.alpha_1: 1, data.alpha_2: 1}
