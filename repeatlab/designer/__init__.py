"""The search that sizes a code. A saved code encodes and decodes without it. Start reading at choose.py.

Each named number says where it comes from. *Derived* ones follow from the stated argument. *Measured* ones say what
was measured. A *guess* only steers the search: a bad guess costs rate or time, and cannot make a failure figure wrong.
"""
