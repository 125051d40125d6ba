"""Selection with a linear model. Every file here is imported, so a new procedure needs only its own."""

import pkgutil
from importlib import import_module

from rsc._validation import one_of
from rsc.procedures.protocol import PROCEDURES, Procedure

for _file in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_file.name}")


def procedure_named(name: str) -> type[Procedure]:
    return PROCEDURES[one_of("procedure", name, sorted(PROCEDURES))]
