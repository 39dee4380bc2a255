# Effects that a linear blip misses, with a user's rule beside the fitted one.
design: softmax_dtr
data: {simulate: shapes, n: 1000}
regimes: []
rules:
  guideline:
    - [{when: [{column: p1, op: ">", value: 0.5}], action: 1}, {action: -1}]
    - [{when: [{column: q2, op: ">", value: 0}], action: 1}, {action: -1}]
replications: 100
grid:
  process:
    - {data.effect: product}
    - {data.effect: threshold}
    - {data.effect: corner}
    - {data.effect: curve}
    - {data.effect: product, data.confounding: 1}
    - {data.effect: product, data.useless: 30}
    - {data.effect: product, method.blip_form: linear}
