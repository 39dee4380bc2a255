# A trial that randomises only non-responders again, with and without ties and dropout.
design: softmax_dtr
data: {simulate: smart, n: 300, rerandomize: nonresponders}
regimes: [[-1, -1], [1, 1]]
replications: 300
grid:
  data.dropout: [0, 0.25]
  effects:
    - {data.gamma_3: 0, data.gamma_5: 0, data.gamma_6: 0, data.gamma_7: 0}
    - {data.gamma_3: -0.5, data.gamma_5: 0.25, data.gamma_6: 0.5, data.gamma_7: 0.5}
