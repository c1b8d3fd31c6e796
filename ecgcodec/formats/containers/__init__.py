"""Files that hold or describe other files: gzip, zip and the JSON files of BIDS."""
