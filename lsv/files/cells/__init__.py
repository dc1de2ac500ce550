"""What cells and columns mean: dates, numbers, options' names, roles and units."""
