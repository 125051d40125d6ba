"""Cancer prevention in Barrett's esophagus: the case study of Shen, Hong and Zhang (2021, section 8).

A monthly Markov chain follows a patient until death under one of three regimens, the `ALTERNATIVES`
``"none"``, ``"aspirin"`` and ``"statin"``, and adds up quality-adjusted life years (QALYs). The model is
due to Hur et al. (2004) and Choi et al. (2014). Its parameters are those of the code published with the
case study (github.com/shenhaihui/rsc), and chapter 13 lists them.

This is a teaching model. It is not medical advice.
"""

from rsc.problems.barrett.parameters import ALTERNATIVES, life_table
from rsc.problems.barrett.recursion import expected_qalys
from rsc.problems.barrett.simulator import simulate
from rsc.problems.barrett.study import design, distributions, population

__all__ = [
    "ALTERNATIVES",
    "design",
    "distributions",
    "expected_qalys",
    "life_table",
    "population",
    "simulate",
]
