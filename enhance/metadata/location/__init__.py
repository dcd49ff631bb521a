"""`no-location`: take positions and the names of places out of each kind of metadata."""
