"""The public edge for individuals and designs. Past it, the library sees only frames."""

from typing import Any

import pandas as pd

from rsc.covariates.features import Features
from rsc.files import frames
from rsc.files.labels import require_distinct_as_text
from rsc.files.options import Kind, Options


def read_points(points: Any, features: Features, what: str) -> pd.DataFrame:
    """Return a file, a frame, or a mapping of columns or of one individual's values, as a frame."""
    if not frames.is_file(points):
        return features.frame(points, what)
    kinds: dict[str, Kind] = {}
    for variable in features.variables:
        kinds[variable.name] = "text" if variable.levels else "number"
        require_distinct_as_text(variable.levels or (), "the categories")
    frame = frames.as_frame(points, Options(kinds=kinds, others=None))

    # A fault is reported now, while the rows still have the file's numbers.
    encoded = features.encode_columns(frame, f"{what} in {frames.file_name(points)}")
    for variable, values in zip(features.variables, encoded, strict=True):
        if variable.levels:
            frame[variable.name] = variable.decode(values)
    return frame.reset_index(drop=True)
