"""Which files, where to, running them in parallel, and what became of each."""
