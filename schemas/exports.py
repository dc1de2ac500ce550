"""The CSV tables of `lsv.exports.csv_tables`, under the name that the manual gives them."""

from lsv.exports.csv_tables import errors_csv, leverage_csv, local_correlation_csv

__all__ = ["errors_csv", "leverage_csv", "local_correlation_csv"]
