"""Reading data: a file, folder, address or frame becomes a `Table` of typed columns, or a stream of them."""
