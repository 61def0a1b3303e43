"""Readers for the files that users write, in the forms that people save them."""
