# Every kind of row that has an interval, with curvature, at an automatic and at a wide bandwidth.
design: rd
data: {simulate: cutoff, n: 6000, compliance: 0.7, groups: 2}
columns: {by: group}
checks: true
grid:
  data.shape: [bend, wave]
  method.bandwidth: [auto, 0.5]
replications: 300
