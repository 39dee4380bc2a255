# A jump in the dose that fades to nothing. The response is straight, so the Anderson-Rubin set applies.
design: continuous_rd
data: {simulate: sleep, n: 1000}
checks: false
grid:
  case:
    - {data.strength: 0, data.gamma_2: 1, data.gamma_3: 1}
    - {data.strength: 0, data.gamma_2: 0, data.gamma_3: 0}
    - {data.strength: 0.25, data.gamma_2: 0, data.gamma_3: 0}
    - {data.strength: 0.5, data.gamma_2: 0, data.gamma_3: 0}
replications: 400
