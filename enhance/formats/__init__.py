"""From bytes to pictures and back; `codec` is the way in. It imports nothing else of ours."""
