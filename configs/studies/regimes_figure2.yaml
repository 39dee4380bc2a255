# The n^0.26 row of Figure 2 in Chen, Austern and Syrgkanis (2023), at n = 1,000.
design: softmax_dtr
data: {simulate: paper, n: 1000}
method: {preset: paper}
regimes: []
replications: 300
grid:
  data.alpha_1: [0, 1]
  data.alpha_2: [0, 1]
