"""Safe writes, signals, cores and memory. It imports none of the folders beside it."""
