"""The jobs behind `make formal`, `coverage`, `mutants`, `soak`, `sweep` and `fuzz`."""
