"""Readers of the tables, maps and matrices that users bring."""
