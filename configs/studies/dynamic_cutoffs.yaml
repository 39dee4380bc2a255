# The gain from other cutoffs, up to 0.6 standard deviations away, against brute-force truths.
design: dynamic_threshold
data: {simulate: steering, n: 4000}
discount: 0.9
cost: 0.8
cutoffs: [-0.5, -0.25, 0.1, 0.25, 0.5]
grid:
  process:
    - {data.process: basins}
    - {data.process: varying}
    - {data.process: interior}
    - {data.process: covariate, replications: 100}
    - {data.process: varying, data.compliance: 0.6, replications: 100}
    - {data.process: varying, data.leaving: 0.8, replications: 100}
    - {data.process: types, replications: 50}
    - {data.process: sharp, replications: 50}
replications: 200
