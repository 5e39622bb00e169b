"""Readers and writers of tables, bit files and stored counts."""
