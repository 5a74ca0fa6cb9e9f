"""Checking and writing outputs, and the formats that are only written."""
