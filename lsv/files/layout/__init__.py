"""Finding a sheet's tables, and reshaping them to a row for each quote."""
