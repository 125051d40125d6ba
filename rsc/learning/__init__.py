"""A flexible model of the means, and the choice of whom to simulate next (chapter 22).

run.py has `learn` itself. The certificate rests on method.py, which trains and audits by turns. Only the cost
depends on training.py (the data), fitting.py (the model) and planning.py (whom to simulate, and when to
audit).
"""

from rsc.learning.run import learn

__all__ = ["learn"]
