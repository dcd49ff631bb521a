"""Many files: `pipeline` takes one picture from reading to writing, and `loop` takes them all."""
