# The default regime estimator on the paper's process, from exact ties to clear winners.
design: softmax_dtr
data: {simulate: paper, n: 1000}
regimes: [[1, 1]]
rules:
  guideline:
    - [{when: [{column: s1, op: ">", value: 0}], action: 1}, {action: 0}]
    - [{when: [{column: x1, op: ">", value: 0.5}], action: 1}, {action: 0}]
replications: 400
grid:
  effects:
    - {data.alpha_1: 0, data.alpha_2: 0}
    - {data.alpha_1: 0, data.alpha_2: 1}
    - {data.alpha_1: 1, data.alpha_2: 0}
    - {data.alpha_1: 1, data.alpha_2: 1}
    - {data.alpha_1: 0.2, data.alpha_2: 0.1}
    - {data.alpha_1: 0, data.alpha_2: 0, method.blip_form: flexible}
