"""What the tests, the validation scripts and the benchmarks share. Not part of the wheel."""
