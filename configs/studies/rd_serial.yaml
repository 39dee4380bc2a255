# Time as the running variable, with errors that persist and `columns.time` set.
design: rd
data: {simulate: cutoff, shape: line, n: 730}
grid:
  series:
    - {data.persistence: 0.0}
    - {data.persistence: 0.5}
    - {data.persistence: 0.7, data.n: 2000}
    - {data.persistence: 0.9}
    - {data.persistence: 0.5, data.n: 120}
    - {data.persistence: 0.5, data.shape: wave}
replications: 1000
