"""Makes `auto`'s weights: `make train`. It may import `methods`, and nothing imports it."""
