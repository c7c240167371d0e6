"""Reading a series from a file. `reader` runs the steps, and each other module is one of them."""
