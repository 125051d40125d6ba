"""The wheel of rsc, which the site and the instructor's bundle both carry."""

from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

from tools.contents import ROOT

__all__ = ["build_wheel", "wheel_name"]


def wheel_name() -> str:
    """Give the name of the wheel's file, without building it."""
    project = WheelBuilder(str(ROOT)).metadata
    distribution = project.name.replace("-", "_")
    return f"{distribution}-{project.version}-py3-none-any.whl"


def build_wheel(folder: Path) -> Path:
    builder = WheelBuilder(str(ROOT))
    [path] = builder.build(directory=str(folder), versions=["standard"])
    return Path(path)
