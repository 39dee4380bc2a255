# The default regime estimator in a small two-stage randomised trial.
design: softmax_dtr
data: {simulate: smart, n: 300}
regimes: [[-1, -1], [1, 1]]
replications: 300
grid:
  effects:
    - {data.gamma_3: 0, data.gamma_5: 0, data.gamma_6: 0, data.gamma_7: 0,
       data.delta_1: 0.5, data.delta_2: 0.5}
    - {data.gamma_3: -0.5, data.gamma_5: 0.5, data.gamma_6: 0, data.gamma_7: 0.5,
       data.delta_1: 0.5, data.delta_2: 0.5}
    - {data.gamma_3: -0.5, data.gamma_5: 1, data.gamma_6: 0.5, data.gamma_7: 0.5,
       data.delta_1: 1, data.delta_2: 0}
    - {data.gamma_3: -0.5, data.gamma_5: 0.25, data.gamma_6: 0.5, data.gamma_7: 0.5,
       data.delta_1: 0.1, data.delta_2: 0.1}
    - {data.gamma_3: -0.25, data.gamma_5: 0.75, data.gamma_6: 0.5, data.gamma_7: 0.5,
       data.delta_1: 0.1, data.delta_2: 0.1}
    - {data.gamma_3: 0.05, data.gamma_5: 0.05, data.gamma_6: 0, data.gamma_7: 0,
       data.delta_1: 0.5, data.delta_2: 0.5}
