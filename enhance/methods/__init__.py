"""A file a paper; `fitting` is the way in. It knows no files, and imports nothing else of ours."""
