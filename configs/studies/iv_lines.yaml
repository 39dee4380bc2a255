# Straight lines with few clusters, weights and two-way shocks.
design: iv_adrf
data: {simulate: pushed, n: 2400}
method: {estimator: 2sls}
grid:
  sample:
    - {data.clusters: 8}
    - {data.treated: 1, data.strength: 2}
    - {data.treated: 2, data.strength: 2}
    - {data.treated: 3, data.strength: 2}
    - {data.treated: 5, data.strength: 2}
    - {data.weighted: true}
    - {data.clusters: 50, data.second_clusters: 20}
replications: 600
