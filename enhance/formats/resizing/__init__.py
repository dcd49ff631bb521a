"""Smaller copies of a picture, with true metadata. It may import `metadata`."""
