# The headline of a default fit as the instrument weakens and the models' tests lose power.
design: iv_adrf
data: {simulate: additive, n: 2000}
grid:
  data.strength: [1.0, 0.25, 0.1]
  data.simulate: [additive, triangular]
replications: 150
