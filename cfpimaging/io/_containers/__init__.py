"""Formats that hold arrays of any kind: a file for each, with its reader and perhaps its writer."""
