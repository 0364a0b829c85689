"""Each module here is a suite: it has a docstring, and `run() -> Iterable[Row]`."""
