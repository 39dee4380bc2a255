# Each curve under its own model and under the other's, at seven fixed doses.
design: iv_adrf
data: {simulate: additive}
doses: {from: -0.75, to: 0.75, count: 7}
grid:
  data.n: [2000, 10000]
  data.simulate: [additive, triangular]
  data.curve: [sine, linear]
replications: 500
