# The scikit-learn learners, left to find a product of two covariates by themselves.
design: iv_adrf
data: {simulate: additive, n: 2000, interaction: 1}
method: {estimator: additive_iv, interactions: false}
grid:
  learner:
    - {method.learner: gradient_boosting}
    - {method.learner: random_forest}
    - {method.learner: linear, data.interaction: 0}
replications: 30
