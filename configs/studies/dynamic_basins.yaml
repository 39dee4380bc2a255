# A skewed ratio; then with informative weights, and with shocks in two ways.
design: dynamic_threshold
data: {simulate: two_basins}
discount: 0.9
grid:
  setting:
    - {data.n: 1000, replications: 1000}
    - {data.n: 1000, data.weighted: true, replications: 500}
    - {data.n: 1000, data.clusters: 30, replications: 500}
    - {data.n: 5000, replications: 1000}
