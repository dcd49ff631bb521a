"""Operating system helpers: safe writes, paths, signals, and limits on cores and memory."""
