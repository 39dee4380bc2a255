# Dropout that depends on the history, clusters and informative weights, with and without ties.
design: softmax_dtr
data: {simulate: paper, n: 1000}
regimes: [[1, 1]]
replications: 300
grid:
  complication:
    - {data.dropout: 0.25}
    - {data.clusters: 40}
    - {data.clusters: 6}
    - {data.clusters: 40, data.second_clusters: 25}
    - {data.weighted: true}
  effects:
    - {data.alpha_1: 0, data.alpha_2: 0}
    - {data.alpha_1: 1, data.alpha_2: 1}
