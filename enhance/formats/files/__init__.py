"""A module a format, with `read` and `write`. It may import `metadata` and `libraries`."""
