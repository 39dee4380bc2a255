# A curve's contrasts, its Wald ratio and its differences, at an automatic and at a wide bandwidth.
design: continuous_rd
data: {simulate: shift, n: 5000, response: line, groups: 2}
columns: {by: group}
contrasts: [[2, 3]]
checks: false
grid:
  method.bandwidth: [auto, 0.5]
replications: 200
