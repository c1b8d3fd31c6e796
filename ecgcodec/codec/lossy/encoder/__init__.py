"""Searches and fits. Free to change, and never loaded for decoding."""
