"""`page`: estimate the illumination of paper from a small copy, and divide by it."""
