"""Many files, from a request to their outcomes. It may import `formats` and `methods`."""
