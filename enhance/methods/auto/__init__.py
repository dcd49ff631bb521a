"""A small network finds a picture's faults and predicts one correction. Start at `judge.fit`.

This package may import `core`, `fixes` and the modules of the published methods, such as `fuzzy`.
"""
