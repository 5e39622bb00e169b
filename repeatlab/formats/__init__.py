"""Reading and writing what users hand over. docs/formats.md has the forms, and support/table.py cuts any table.

channel_forms.py   `channel`, which takes a channel in any form
channel_tables.py  a channel from a table
bitfiles.py        files of bits
tables.py          numbers in cells, and tables whose columns have types
store.py           the counts of sweeps
jsontext.py        strict JSON, and its checksum
"""
