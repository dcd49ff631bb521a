"""PNG and APNG. Reading, writing and splicing all go through `chunks`."""
