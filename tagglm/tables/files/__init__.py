"""Reading and writing the files that tables are kept in."""
