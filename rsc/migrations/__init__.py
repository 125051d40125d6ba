"""Readers of the older versions of saved files. Each turns one into the current version.

Nothing else in the library knows an old version. A loader imports its migration only when it meets one.
Whatever rules of an old release are needed stand here, frozen: they must never follow today's tuning.
"""
