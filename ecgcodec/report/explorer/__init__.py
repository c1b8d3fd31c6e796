"""The beat explorer page."""
