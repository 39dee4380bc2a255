# Honest intervals, a kink, a donut and a bandwidth of one's own, with the checks' false alarms.
design: rd
data: {simulate: cutoff, n: 2000}
checks: true
grid:
  variant:
    - {data.shape: lee}
    - {data.shape: bend, data.step: 0.05}
    - {data.shape: lee, data.step: 0.04, method.interval: honest}
    - {data.shape: bend, method.derivative: 1}
    - {data.shape: lee, donut: 0.03}
    - {data.shape: lee, method.bandwidth: 0.5}
replications: 150
