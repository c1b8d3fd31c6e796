"""Estimating lost samples, one estimator a file."""
