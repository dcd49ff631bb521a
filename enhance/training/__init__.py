"""Trains the network of `auto`, with `make train`. Nothing else in the package imports this."""
