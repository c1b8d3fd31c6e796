"""The bytes of an archive, as in docs/format.md."""
