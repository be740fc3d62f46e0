"""The benchmarks, called rows. Each module has a group of them, and lists it in ROWS."""
