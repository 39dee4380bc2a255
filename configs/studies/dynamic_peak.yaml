# An effect that fades within 0.4 of the cutoff, which the noise in the forward sums hides.
design: dynamic_threshold
data: {simulate: steering, process: sharp, n: 4000}
discount: 0.9
replications: 400
