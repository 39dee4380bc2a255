# Cross-fitted forests, with a fifth of the default trees to keep the study short.
design: softmax_dtr
data: {simulate: paper}
method: {learner: forest, trees: 20}
regimes: []
checks: true
replications: 100
grid:
  data:
    - {simulate: paper, n: 1000, alpha_1: 0, alpha_2: 0}
    - {simulate: paper, n: 1000, alpha_1: 1, alpha_2: 1}
    - {simulate: shapes, n: 1000}
