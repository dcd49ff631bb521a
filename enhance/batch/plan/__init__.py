"""Planning: find the input files and name their outputs. Nothing here writes to disk."""
