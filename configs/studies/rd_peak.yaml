# The hardest curve that we know: flat, but for a narrow peak just above the cutoff.
design: rd
data: {simulate: cutoff, shape: peak}
grid:
  data.n: [1000, 5000]
  method: [{}, {preset: rdrobust}, {interval: honest, curvature: 178}]
replications: 500
