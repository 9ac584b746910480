"""Reading a table in pieces, with the result of reading it whole."""
