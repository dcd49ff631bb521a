"""Levels, strips, sampling and transforms: what methods share. It imports no method."""
