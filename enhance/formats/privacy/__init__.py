"""What a picture may tell: `--metadata`."""
