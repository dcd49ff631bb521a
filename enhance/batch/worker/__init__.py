"""One file's work, on a thread or on the cluster. It may import all of `batch` but `run`."""
