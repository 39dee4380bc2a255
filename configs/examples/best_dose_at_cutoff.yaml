# A U-shaped response, on simulated data: the true mean outcome is lowest at a dose of 0.75.
# The Wald ratio reports one slope, and cannot show that both too little and too much do harm.
design: continuous_rd
data: {simulate: sleep, n: 5000, seed: 1, gamma_1: -1.75, gamma_2: 1, gamma_3: 0.5, covariate: 0.3}
doses: {from: 0.1, to: 1.9, count: 37}
contrasts: [[0.25, 0.75], [0.75, 1.75]]
direction: minimize
