# Informative weights, shocks in two ways, few clusters and fixed effects, on Lee's curve.
design: rd
data: {simulate: cutoff, shape: lee, n: 2000}
grid:
  sampling:
    - {data.weighted: true}
    - {data.clusters: 30, data.second_clusters: 20}
    - {data.clusters: 12}
    - {data.fixed_effects: true}
replications: 1000
