"""Compressing records and files into an archive."""
