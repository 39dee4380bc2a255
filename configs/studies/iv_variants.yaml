# Other instruments, doses and settings, at the default doses.
design: iv_adrf
data: {simulate: additive, n: 2000}
grid:
  variant:
    - {checks: true}
    - {data.interaction: 1}
    - {data.interaction: 1, method.interactions: false, checks: true, replications: 50}
    - {data.interaction: 0.25}
    - {method.smoother: spline}
    - {data.instrument: binary}
    - {data.instrument: several}
    - {data.modifier: true}
    - {data.cluster_size: 5}
    - {data.step: 0.2}
    - {data.floor: -0.4}
replications: 400
