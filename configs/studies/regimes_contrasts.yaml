# Contrasts over one to three stages, with dropout, weights, clusters, censoring and a wrong blip.
design: softmax_dtr
data: {simulate: paper}
regimes: []
replications: 300
grid:
  setting:
    - {data: {simulate: distorted, n: 1000}, contrasts: [[0, 1]], method.blip_form: linear}
    - data: {simulate: paper, n: 1000}
      contrasts: &two [[[0, 0], [1, 1]], [observed, [1, 0]]]
    - {data: {simulate: paper, n: 1000, dropout: 0.25, weighted: true}, contrasts: *two}
    - {data: {simulate: paper, n: 1000, clusters: 20}, contrasts: *two}
    - data: {simulate: shapes, n: 1000, effect: threshold, confounding: 1}
      contrasts: [[[-1, -1], [1, 1]]]
      method.blip_form: linear
    - data: {simulate: chain, n: 1500, dropout: 0.2, clusters: 40, weighted: true}
      contrasts: [[[0, 0, 0], [1, 1, 1]], [observed, [2, 2, 2]]]
    - {data: {simulate: mortality, n: 1000, outcome: time}, contrasts: *two}
    - {data: {simulate: mortality, n: 1000, outcome: event}, contrasts: *two}
