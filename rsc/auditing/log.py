"""The checkpoint of an audit, or of `learn`: the result of every finished job. See docs/formats.md."""

import json
from pathlib import Path
from typing import Any

from rsc import _validation
from rsc.engine import checkpoints
from rsc.engine.streams import read_seed, root_seed
from rsc.files import storage

_FORMAT_VERSION = 1


class Log:
    """Holds each job as ``[round, position, mark, numbers, excerpt]``, starting from those at `path`."""

    def __init__(self, path: storage.FilePath | None, settings: dict[str, Any], seed: tuple[int, ...] | None):
        self.path = None if path is None else _validation.checkpoint(path)
        self._settings, self.seed = json.loads(json.dumps(settings)), seed or root_seed(None)
        self.jobs: dict[tuple[int, int], list[Any]] = {}
        if self.path and self.path.exists():
            saved = storage.read(self.path, "audit", _FORMAT_VERSION, self._read)
            differences = [name for name, value in self._settings.items() if saved.get(name) != value]
            checkpoints.refuse_other_settings(
                self.path, differences + ["rng"] * (seed not in (None, self.seed))
            )
            checkpoints.replay(self.path, self._add)

    def _read(self, content: dict[str, Any]) -> dict[str, Any]:
        self.seed = read_seed(content["seed"])
        for row in content["jobs"]:
            self._add(row)
        return dict(content["settings"])

    def _add(self, row: list[Any]) -> None:
        stage, index, mark, numbers, excerpt = row
        self.jobs[stage, index] = [
            stage,
            index,
            mark,
            _validation.finite("a job's numbers", numbers).tolist(),
            excerpt,
        ]

    def holds(self, stage: int, index: int, mark: int) -> bool:
        if (row := self.jobs.get((stage, index))) and row[2] != mark:
            raise ValueError(
                f"the checkpoint {self.path} was made with another policy, population or version of rsc. "
                "Use another file"
            )
        return bool(row)

    def save(self, path: Path) -> bytes:
        content = {"settings": self._settings, "seed": self.seed, "jobs": list(self.jobs.values())}
        return storage.write(path, "audit", _FORMAT_VERSION, content)
