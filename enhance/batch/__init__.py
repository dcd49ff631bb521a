"""Batch processing: `pipeline` enhances one file, and `loop` runs it over all the files."""
