"""The best treatment regime and its value, by G-estimation with a softmax for the maximum.

Matrices in this package have a column for each unit, so that a variable's values lie together
in memory. Shapes use n units, of which m have a choice at a stage, K actions, k blip terms
(the intercept among them), q estimated coefficients and d history columns.
"""
