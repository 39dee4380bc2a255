# Less tidy panels: patients who differ for good, blank outcomes, and an endless policy.
design: dynamic_threshold
data: {simulate: glucose, n: 1000}
discount: 0.8
grid:
  setting:
    - {data.unit_effect: 10, data.noise: 1, method.adjust: none}
    - {data.unit_effect: 10, data.noise: 1, method.adjust: history}
    - {data.blank: 0.25, method.adjust: history}
    - {data.blank: 0.25, method.adjust: markov}
    - {data.horizon: 44, method.horizon: infinite}
replications: 400
