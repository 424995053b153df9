"""The fits, tests and tables that a report states."""
