"""The compiled inner loops. Nothing that is compiled allocates memory or validates its input."""
