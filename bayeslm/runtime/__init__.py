"""How work is run: precision, compiling and its cache, threads, batches, memory and files."""
