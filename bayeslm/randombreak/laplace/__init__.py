"""The random-break posterior without sampling, in NumPy. docs/algorithms.md has the method."""
