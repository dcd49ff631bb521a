"""Whether this process is ours to tune. It is for the command, and not for a library's caller."""

is_owned = False
