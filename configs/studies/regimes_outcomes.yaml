# Deaths before the second stage, risks and censored times.
design: softmax_dtr
data: {simulate: mortality, n: 1000}
regimes: []
rules:
  guideline:
    - [{action: 0}]
    - [{when: [{column: x2, op: ">", value: 0.5}], action: 1}, {action: 0}]
replications: 200
grid:
  process:
    - {data.outcome: score}
    - {data.outcome: event}
    - {data.outcome: event, data.deaths: 0, data.risk: 0.02, data.strength: 1.5}
    - {data.outcome: event, data.deaths: 0, data.risk: 0.3, data.strength: 3}
    - {data.outcome: time}
