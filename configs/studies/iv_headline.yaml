# The headline of a default fit as the instrument weakens and the models' tests lose power.
design: iv_adrf
data: {simulate: additive}
grid:
  size:
    - {data.n: 2000, data.strength: 1}
    - {data.n: 2000, data.strength: 0.5}
    - {data.n: 2000, data.strength: 0.25}
    - {data.n: 2000, data.strength: 0.1}
    - {data.n: 10000, data.strength: 0.25, replications: 300}
  data.simulate: [additive, triangular]
replications: 500
