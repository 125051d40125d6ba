"""The engine: it gets a method's requests run, and records what came back. It knows no statistics.

Start with `core`, which has the protocol of a method, and then `loop`. docs/architecture.md follows one call.
"""
