"""From a file to series: its cells, the rows that are data, the dates, the keys and the numbers."""
