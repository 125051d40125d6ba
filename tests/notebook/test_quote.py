import numpy as np
import pytest

from rsc.notebook import quote


def test_nothing_shows(capsys):
    quote("h", np.float64(3.39029), ".3f")
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("value", [np.nan, np.inf, np.array(np.nan), np.ones(2), "text"])
def test_what_is_not_a_number_is_named(value):
    with pytest.raises(ValueError, match="cannot quote 'h'"):
        quote("h", value, ".3f")
