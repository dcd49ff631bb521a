"""Whether we may change process-wide settings: in the command and workers, not as a library."""

is_owned = False
