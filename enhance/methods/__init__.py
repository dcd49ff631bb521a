"""The methods. Each fits a `Transform` to a picture; none knows about files."""
