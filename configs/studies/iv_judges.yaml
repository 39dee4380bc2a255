# UJIVE on 4,000 judges of four cases each, who are nearly nested in 2,000 fixed effects.
design: iv_adrf
data: {simulate: judges, n: 16000, cases: 4, courts: 2000, nested: true, strength: 0.5}
method: {estimator: jive}
replications: 60
