# Figure 8 of Xie (2022): the dose's distribution jumps but its mean does not, so 2SLS fails.
design: continuous_rd
data: {simulate: equal_means, n: 1000}
method: {preset: paper, degree: 1, interaction: false, bootstrap: 0}
checks: false
replications: 500
