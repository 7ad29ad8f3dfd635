"""All that files from older releases need. Other code takes every record to be whole."""
