"""The record viewer: one page, served from this machine or saved with a stretch inside it."""
