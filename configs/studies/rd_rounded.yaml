# A score that is recorded in steps while the rule uses its exact value, with `rounded` set.
design: rd
data: {simulate: cutoff, shape: lee, n: 20000, step: 0.05}
grid:
  rounding:
    - {data.rounded: down}
    - {data.rounded: nearest}
    - {data.rounded: up, data.shape: bend}
replications: 1000
