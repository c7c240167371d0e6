"""Reading a series from a file. `reader` runs the steps, and the other modules hold them."""
