"""Saved files, users' tables, and the screen."""
