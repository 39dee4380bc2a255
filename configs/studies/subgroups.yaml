# Groups that share one effect: how often does `equal_groups` have p < 0.05?
design: iv_adrf
data: {simulate: triangular, n: 2000, curve: linear}
columns: {by: group}
method: {estimator: 2sls}
checks: true
grid:
  data.groups: [3, 8]
replications: 1000
