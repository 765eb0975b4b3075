"""Expected credit loss and its stages, for IFRS 9 and CECL."""
