# A simulated trial that randomises everyone, then randomises non-responders again. A tenth of
# the patients leave before the outcome is measured.
design: softmax_dtr
data:
  simulate: smart
  n: 800
  seed: 1
  rerandomize: nonresponders
  dropout: 0.1
columns: {outcome: y, unit: id}
stages:
  - action: a1
    history: [o1]
    propensity: {"-1": 0.5, "1": 0.5}
  - action: a2
    history: [o2]
    blip: [a1]
    propensity: {"-1": 0.5, "1": 0.5}
    eligible: [{column: o2, op: "==", value: -1}]
