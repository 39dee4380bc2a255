# Figures 2 and 3 of Chen, Austern and Syrgkanis (2023): beta is n^0.15, n^0.26 and n^0.75.
# Figure 3's 90% intervals are each replication's estimate +- 1.645 standard errors.
design: softmax_dtr
data: {simulate: paper}
method: {preset: paper, trees: 8}
regimes: []
replications: 100
grid:
  size:
    - {data.n: 1000, method.beta: 2.818}
    - {data.n: 1000, method.beta: 6.026}
    - {data.n: 1000, method.beta: 177.8}
    - {data.n: 10000, method.beta: 3.981, replications: 40}
    - {data.n: 10000, method.beta: 10.96, replications: 40}
    - {data.n: 10000, method.beta: 1000, replications: 40}
  data.alpha_1: [0, 1]
  data.alpha_2: [0, 1]
