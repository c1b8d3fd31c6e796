"""Arithmetic coding of coefficients under a context model. Part of the format."""
