"""The `no-location` policy: remove coordinates and location names from each kind of metadata."""
