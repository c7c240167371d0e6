"""The random-break posterior without sampling, in NumPy. docs/find-breaks.md has the method."""
