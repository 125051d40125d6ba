"""The one reader and writer of users' tables. book/reference/tables.md states its rules."""
