"""A file for each method, and the steps that several share."""
