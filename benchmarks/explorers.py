"""How long each chapter's explorer takes to redraw when a slider moves. It runs the whole book once."""

import contextlib
import io
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jupytext
import matplotlib.pyplot as plt
from matplotlib.figure import Figure

import rsc.notebook


def slowest_redraw(chapter: Path) -> float:
    """Run a chapter, and time its explorers as each control moves through its values in turn."""
    seconds = [0.0]

    def timed(draw: Callable[..., Figure], *, alt: str, labels: object = None, **controls: Any) -> None:
        options = {name: list(v.values() if isinstance(v, Mapping) else v) for name, v in controls.items()}
        first = {name: values[0] for name, values in options.items()}
        for name, values in options.items():
            for value in values:
                start = time.process_time()
                draw(**first | {name: value}).savefig(io.BytesIO(), format="png", dpi=192)
                seconds.append(time.process_time() - start)
                plt.close("all")

    vars(rsc.notebook)["explorer"] = timed
    namespace = {"__name__": "__main__", "display": print}
    with contextlib.redirect_stdout(io.StringIO()):
        for cell in jupytext.read(chapter).cells:
            if cell.cell_type == "code":
                exec(cell.source, namespace)
                plt.close("all")
    return max(seconds)


def main() -> None:
    plt.switch_backend("agg")
    vars(plt)["show"] = lambda: None
    for chapter in sorted((Path(__file__).parents[1] / "book").glob("*/[0-9]*.md"), key=lambda p: p.name):
        print(f"{chapter.stem:28}{slowest_redraw(chapter):6.2f} s", flush=True)


if __name__ == "__main__":
    main()
