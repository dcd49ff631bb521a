"""What people look at: the comparison sheet. It may import `batch`, `formats` and `methods`."""
