"""One module for each section of the report.

A module has a `TITLE`, an `ORDER`, and `blocks(study)`, which yields the section's content, or
nothing where the section does not apply. If it raises `InputError`, the page gives that reason.
"""
