# Which action to give whom at each stage, and what that gains. Run it with: rdx fit spec.yaml
design: softmax_dtr
data: data.csv              # relative to this file; a row for each unit

columns:
  outcome: y                # measured after the last action; blank for units that left
  unit: id
  # period: visit           # if there is a row for each unit and stage
  # cluster: site           # if units are related

stages:                     # in order of time
  - action: t1              # two to ten labels
    history: [s1, s2, s3, s4, s5]   # known before the action, and may have steered it
    blip: [s1]              # what the best action may depend on
    # propensity: {1: 0.5}  # if the action was randomised
  - action: t2
    history: [x1, x2, x3, x4, x5]   # earlier histories and actions are added for you
    blip: [x1]              # an inner list is a product: [x1, t1, [x1, t1]]
    # eligible: [{column: responded, op: "==", value: 0}]   # if only some faced this decision
    # available: {1: [{column: t1, op: "==", value: 0}]}    # if an action was not open to all
    # cost: {1: 0.3}        # in units of the outcome

direction: maximize         # or minimize
# contrasts: [[[0, 0], [1, 1]]]   # from one regime to another; with one stage, [[usual, drug]]
# budgets: [0.2, 0.5]       # limits on the mean number of actions for each unit

# Everything under `method` is optional.
method:
  learner: ridge            # or linear, forest
  missing: weight           # for blank outcomes; or drop, error
  # tree_depth: 2           # also fit a short rule, as a tree
