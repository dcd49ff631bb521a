"""The loop, one file's work, threads and the cluster. It may import the rest of `batch`."""
