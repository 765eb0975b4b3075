"""Turning files and data frames into the types of `migrato.data`."""
