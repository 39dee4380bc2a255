# How often the regime checks warn when the model is right. No action has any effect.
design: softmax_dtr
data: {simulate: paper}
checks: true
regimes: []
replications: 150
grid:
  setting:
    - data: {simulate: paper, n: 1000, alpha_1: 0, alpha_2: 0}
    - data: {simulate: paper, n: 1000, alpha_1: 0, alpha_2: 0, clusters: 40, dropout: 0.25}
    - data: {simulate: smart, n: 300, gamma_3: 0, gamma_5: 0, gamma_6: 0, gamma_7: 0}
