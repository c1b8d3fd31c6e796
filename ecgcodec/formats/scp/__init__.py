"""SCP-ECG files (EN 1064), versions 1 and 2."""
