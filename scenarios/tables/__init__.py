"""The one reader of CSV, TSV and workbook tables."""
