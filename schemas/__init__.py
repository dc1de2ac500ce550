"""The wire format and the file readers: many spellings in, plain `lsv` objects out."""
