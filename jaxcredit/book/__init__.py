"""Tables in and out: validation, grouping, chunking and devices."""
