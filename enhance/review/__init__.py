"""What people look at: the comparison sheet and the report page.

It may import `batch`, `formats` and `methods`.
"""
