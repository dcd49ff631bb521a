"""`page`: estimate the light on paper from a small copy, and divide by it."""
