"""Checked access to tables and files, and the errors that it raises."""
