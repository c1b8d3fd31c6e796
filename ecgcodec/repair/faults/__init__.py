"""Finding bad samples, one detector a file."""
