"""The compiled inner loops. Nothing that is compiled allocates memory or validates its input.

So every loop is written out, and each function writes into arrays that its caller supplies. `arrays` has the
notation and the shapes, and `trials` has the functions that allocate a subject and run a whole trial.
"""
