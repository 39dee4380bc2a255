# The default fit under first stages and outcomes that neither older model describes.
design: iv_adrf
data: {simulate: pushed, n: 2000}
grid:
  process:
    - {data.simulate: judges}
    - {data.slopes: -0.4, data.correlation: 0.5}
    - {data.push: spread}
    - {data.push: half, data.curve: wave, data.correlation: 0.75}
    - {data.push: count, data.curve: concave}
    - {data.push: censored}
    - {data.push: varying, data.instrument: binary}
    - {data.simulate: judges, data.strength: 0.3}
    - {data.covariates: curved, data.correlation: 0.5, replications: 100}
    - {data.weighted: true}
    - {data.clusters: 100, data.second_clusters: 60}
    - {data.effects: 200, data.curve: sine}
    - {data.push: count, data.slopes: 0.3}
    - {data.instrument: heavy, data.strength: 0.5}
replications: 200
