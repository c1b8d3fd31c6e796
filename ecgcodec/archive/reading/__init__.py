"""Opening, restoring, listing and verifying an archive."""
