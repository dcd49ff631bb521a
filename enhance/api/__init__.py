"""The Python API, and what the command shares with it: options, configuration, rules, the run."""
