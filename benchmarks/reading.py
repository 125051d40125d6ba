"""Reading a million rows, beside pandas.read_csv when it is told the file's dialect.

A row has three numbers and a category. `read_table` works the dialect out, and verifies each thousands
separator, since pandas would read 1,5 as 15. The two frames are checked to be equal.

Last comes a run list: the time of one `tell` of 100 runs, early and late in a long stage.
"""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from timing import race

import rsc

ROWS = 10**6


def people(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "age": rng.integers(18, 90, n),
            "spend": rng.gamma(2, 400, n).round(2),
            "score": rng.random(n).round(6),
            "region": rng.choice(["north", "south", "east", "west"], n),
        }
    )


def compare(name: str, path: Path, **dialect: Any) -> None:
    read = pd.read_excel if path.suffix == ".xlsx" else pd.read_csv
    frames: dict[str, pd.DataFrame] = {}
    theirs, ours = race(
        lambda: frames.update(theirs=read(path, **dialect)),
        lambda: frames.update(ours=rsc.read_table(path)),
        rounds=3,
    )
    pd.testing.assert_frame_equal(frames["ours"], frames["theirs"])
    print(f"{name:44} pandas {theirs:5.2f} s   rsc {ours:5.2f} s   ratio {ours / theirs:4.2f}", flush=True)


def time_telling() -> None:
    experiment = rsc.Experiment([0, 1], None, rsc.Covariates(), delta=1, n0=50_001, h=2)
    runs = experiment.ask(each_run=True)
    runs["y"] = np.random.default_rng(1).normal(size=len(runs))
    seconds = []
    for first in range(0, 100_000, 100):
        began = time.process_time()
        experiment.tell(runs[first : first + 100])
        seconds.append(time.process_time() - began)
    early = 1000 * np.median(seconds[:100])
    late = 1000 * np.median(seconds[-100:])
    print(f"tell of 100 runs: {early:.1f} ms in the first 100 calls, {late:.1f} ms in the last 100 of 1,000")


def main() -> None:
    frame = people(ROWS)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "people.csv")
        text = frame.to_csv(index=False, lineterminator="\n")
        path.write_text(text)
        compare("plain CSV", path)

        header, *lines = text.splitlines()
        path.write_text("\n".join([f"id,{header}", *(f"C{i},{line}" for i, line in enumerate(lines))]))
        compare("with an identifier", path)

        european = "Our customers\n\n" + text.replace(",", ";").replace(".", ",")
        path.write_text(european, encoding="utf-16", newline="\r\n")
        compare(
            "UTF-16, a title, semicolons, decimal commas",
            path,
            encoding="utf-16",
            skiprows=2,
            sep=";",
            decimal=",",
        )

        frame.assign(spend=frame["spend"].map("{:,.2f}".format)).to_csv(path, index=False)
        compare("thousands separators", path, thousands=",")

        path = Path(folder, "people.xlsx")
        rsc.write_table(frame[: ROWS // 50], path)
        compare(f"a workbook of {ROWS // 50:,} rows", path, engine="calamine")
    time_telling()


if __name__ == "__main__":
    main()
