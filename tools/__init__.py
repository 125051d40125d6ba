"""What builds the book. Neither rsc nor a chapter imports it. See docs/building.md."""

__all__: list[str] = []
