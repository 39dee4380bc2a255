# Kang and Schafer's distorted covariates. The action has no effect.
design: softmax_dtr
data: {simulate: distorted, n: 1000}
replications: 300
