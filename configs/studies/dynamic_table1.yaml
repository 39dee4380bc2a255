# Table 1 of Ghosh and Wager (2025): their estimator and two baselines in Setting 1.
design: dynamic_threshold
data: {simulate: glucose, drift: 0}
discount: [0.5, 0.8, 1]
method: {preset: paper}
grid:
  size:
    - {data.n: 1000, replications: 2000}
    - {data.n: 2000, replications: 2000}
    - {data.n: 4000, replications: 2000}
    - {data.n: 8000, replications: 2000}
    - {data.n: 16000, replications: 2000}
    - {data.n: 32000, replications: 200}
    - {data.n: 64000, replications: 100}
    - {data.n: 128000, replications: 100}
