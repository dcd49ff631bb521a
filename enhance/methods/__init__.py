"""The enhancement methods. They work on arrays, not files; `fitting.fit` is the entry point."""
