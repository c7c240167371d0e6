"""Each format of file, from its content to a table of text."""
