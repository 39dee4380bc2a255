- release: 0.2.0
  says: >-
    Intervals now allow for a bias estimated from the data, since the half of a standard error
    that was assumed covered as little as 72% where the outcome bends.
  keys: {method.bias: half_se}
- release: 0.2.0
  says: The automatic bandwidth now allows for bends that noise hides, and may fit a quadratic.
  when: {method.bandwidth: auto}
  keys: {method.bandwidth: dynmpe}
- release: 0.2.0
  says: The density check is now the test of Cattaneo, Jansson and Ma.
  keys: {method.density: histogram}
- release: 0.3.0
  says: >-
    A jump that curvature would swamp in the effect's window now has a window of its own, and the
    check of strength agrees with the interval of the jump in treatment.
  moves: [_jump, _gradient, strength]
- release: 0.3.0
  says: >-
    Where curvature clearly inflates the jump in treatment, the effect's interval now allows for
    that too.
