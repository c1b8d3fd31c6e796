"""Array files and containers of arrays."""
