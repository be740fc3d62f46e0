"""One module for each group of rows. Each lists its rows in ROWS."""
