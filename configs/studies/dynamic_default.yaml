# The default estimator, and on its first draws `markov`.
design: dynamic_threshold
data: {simulate: glucose}
discount: [0.5, 0.8, 1]
grid:
  data.drift: [0, 1]
  setting:
    - {data.n: 1000, method.adjust: history, replications: 1000}
    - {data.n: 1000, method.adjust: markov, replications: 200}
    - {data.n: 8000, method.adjust: history, replications: 100}
