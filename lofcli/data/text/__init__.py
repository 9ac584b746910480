"""Finding the cells of a text file."""
