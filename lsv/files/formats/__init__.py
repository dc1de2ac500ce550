"""From the bytes of CSV, Excel, Parquet and ORE files to sheets of cells."""
