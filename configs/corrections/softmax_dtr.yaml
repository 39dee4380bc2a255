- release: 0.2.0
  says: A stage's blip may now bend, where that does better on held-out units.
  keys: {method.blip_form: linear}
- release: 0.2.0
  says: >-
    Where propensities are estimated and the ridge clearly misses part of the outcome, more terms
    are adjusted for. The interval for a risk now allows for rare events.
- release: 0.3.0
  says: >-
    Censored units now count through augmented outcomes. Weighting the rest in their place gave
    errors up to three times Kaplan and Meier's, and restricted means that were too low.
  when: {horizon: "*"}
