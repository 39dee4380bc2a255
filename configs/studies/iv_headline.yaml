# The headline of a default fit as the instrument weakens and the models' tests lose power.
design: iv_adrf
data: {simulate: additive, n: 2000}
grid:
  instrument:
    - {data.strength: 0.5}
    - {data.strength: 0.25}
    - {data.strength: 0.1, replications: 200}
  data.simulate: [additive, triangular]
replications: 500
