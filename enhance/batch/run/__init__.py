"""The loop, a series' first pass, threads and the cluster. It may import the rest of `batch`."""
