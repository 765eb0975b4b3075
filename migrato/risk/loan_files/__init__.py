"""Reading a table of loans."""
