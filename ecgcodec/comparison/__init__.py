"""Comparing two copies of a recording."""
