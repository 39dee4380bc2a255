# rdrobust's defaults, on the first draws of rd_default.yaml.
design: rd
data: {simulate: cutoff}
method: {preset: rdrobust}
grid:
  process:
    - {data.shape: lee}
    - {data.shape: ludwig_miller}
    - {data.shape: bend}
    - {data.shape: line}
    - {data.shape: spline}
    - {data.shape: wave}
    - {data.shape: root}
    - {data.shape: lee, data.step: 0.04}
    - {data.shape: bend, data.rate: 0.04}
    - {data.shape: lee, data.covariates: 3}
    - {data.shape: bend, data.clusters: 40}
    - {data.shape: bend, data.compliance: 0.7}
  data.n: [1000, 5000]
replications: 1000
