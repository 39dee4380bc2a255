# Straight lines with few clusters, weights, two-way shocks and many instruments.
design: iv_adrf
data: {simulate: pushed, n: 2400}
method: {estimator: 2sls}
grid:
  sample:
    - {data.clusters: 8}
    - {data.treated: 1, data.strength: 2}
    - {data.treated: 2, data.strength: 2}
    - {data.treated: 3, data.strength: 2}
    - {data.treated: 5, data.strength: 2}
    - {data.weighted: true}
    - {data.clusters: 50, data.second_clusters: 20}
    - {data.simulate: judges, data.n: 2000, method.estimator: jive}
    - {data.simulate: judges, data.n: 2000, data.strength: 0.3, method.estimator: jive}
    - {data.simulate: judges, data.n: 2000, data.courts: 10, data.batch: 4, method.estimator: jive}
replications: 600
