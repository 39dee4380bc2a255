# Who should get job training? One randomised stage: the National Supported Work experiment, from
# LaLonde (1986) in the sample of Dehejia and Wahba (1999). The outcome is earnings in 1978.
design: softmax_dtr
data: {dataset: nsw}
columns: {outcome: re78}
stages:
  - action: treat
    history: [age, educ, black, hisp, marr, nodegree, re74, re75]
    blip: [age, educ, re75]
    # cost: {1: 2000}       # a price for a place, in dollars, makes the rule more selective
