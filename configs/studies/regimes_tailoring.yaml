# The gain over a fixed regime that is nearly the best, when the rule has terms to spare.
design: softmax_dtr
data: {simulate: paper, n: 500}
stages:
  - {action: t1, history: [s1, s2, s3, s4, s5], blip: [s1, s2]}
  - {action: t2, history: [x1, x2, x3, x4, x5], blip: [x1, x2]}
regimes: [[1, 1]]
method: {learner: linear}
replications: 100
grid:
  effects:
    - {data.alpha_1: 1, data.alpha_2: 0.15}
    - {data.alpha_1: 1, data.alpha_2: 0.4}
    - {data.alpha_1: -0.1, data.alpha_2: 0.3}
