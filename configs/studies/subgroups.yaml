# Groups that share one effect: how often does `equal_groups` have p < 0.05?
design: iv_adrf
data: {simulate: triangular, n: 2000, groups: 3}
columns: {by: group}
method: {estimator: 2sls}
grid:
  process:
    - {data.groups: 3}
    - {data.groups: 8}
replications: 500
