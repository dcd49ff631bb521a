"""The methods, which work on arrays and know no files. `fitting.fit` is the way in to them all."""
