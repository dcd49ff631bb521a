"""From bytes to pictures and back. `codec` is the way in; each format has a file or a folder."""
