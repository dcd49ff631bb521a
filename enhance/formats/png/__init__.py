"""PNG and APNG. `codec` reads and writes pictures, and `chunks` parses the file's structure."""
