# The default estimator beside `none` and `markov`. All three see the same draws.
design: dynamic_threshold
data: {simulate: glucose}
discount: [0.5, 0.8, 1]
grid:
  data.drift: [0, 1]
  method.adjust: [history, none, markov]
  size:
    - {data.n: 1000, replications: 1000}
    - {data.n: 8000, replications: 200}
