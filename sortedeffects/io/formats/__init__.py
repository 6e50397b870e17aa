"""One module for each kind of file that ``read_table`` reads."""
