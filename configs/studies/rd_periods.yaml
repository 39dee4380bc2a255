# The difference in discontinuities: no curvature, curvature in both periods, and in one alone.
design: rd
data: {simulate: cutoff, shape: spline, n: 4000}
grid:
  periods:
    - {data.periods: shared, data.shape: line}
    - {data.periods: shared}
    - {data.periods: changing}
    - {data.periods: shared, data.compliance: 0.6, data.clusters: 100}
replications: 1000
