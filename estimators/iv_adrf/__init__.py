"""Dose-response curves under unmeasured confounding, from an instrument.

Throughout, Y is the outcome, A the dose, Z the instruments and L the covariates. The target is
theta(a) = E[Y(a)]. There are n rows and J bins of doses.
"""
