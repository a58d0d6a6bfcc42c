"""A detector of one class against the rest, learnt from a few patients.

It is a logistic regression on the features of the shipped encoder, whose output is calibrated by Platt's method.
`training` fits and cross-validates that, `added` brings in synthetic rows, and `learn` runs both and the comparisons
that `report` puts into words. `detector` scores new ECGs, `familiarity` flags those unlike the training set, and
`store` is the file.
"""
