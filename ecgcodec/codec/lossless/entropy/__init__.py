"""rANS and its probability models. Part of the format."""
