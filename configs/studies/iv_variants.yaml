# Other instruments, doses and settings, with every check run.
design: iv_adrf
data: {simulate: additive, n: 2000}
checks: true
grid:
  variant:
    - {method.smoother: local_linear}
    - {method.smoother: spline}
    - {data.instrument: binary}
    - {data.instrument: three}
    - {data.instrument: several}
    - {data.modifier: true}
    - {data.cluster_size: 5}
    - {data.step: 0.2}
    - {data.floor: -0.4}
    - {data.interaction: 1}
    - {data.interaction: 0.25}
    - {data.interaction: 0.05}
    - {data.interaction: 1, method.interactions: false}
    - {data.simulate: triangular}
    - {data.simulate: triangular, data.cluster_size: 5}
    - {data.simulate: triangular, data.interaction: 1}
replications: 200
