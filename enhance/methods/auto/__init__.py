"""A small network decides what is wrong, and the papers' transforms mend it.

It may import `core` and the papers.
"""
