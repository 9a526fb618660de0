"""From a model to a `Result`: `solve`, `check` and `reformulate`."""
