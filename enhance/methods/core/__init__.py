"""What all methods share: levels, strips, sampling and transforms. It imports no method."""
