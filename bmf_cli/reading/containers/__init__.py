"""From bytes to a `Table` of records: one module for each kind of file."""
