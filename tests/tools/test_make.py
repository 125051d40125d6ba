import subprocess

import pytest

import make


def test_the_environment_is_updated_in_place_and_only_when_stale(tmp_path, monkeypatch):
    for name in ("requirements.txt", "pyproject.toml", "python"):
        (tmp_path / name).write_text("as it was")
    for name, path in {"ROOT": "", "VENV": "", "PYTHON": "python", "STAMP": "stamp"}.items():
        monkeypatch.setattr(make, name, tmp_path / path)

    def fail(command, **options):
        raise subprocess.CalledProcessError(1, command)

    def installs():
        commands = []
        monkeypatch.setattr(subprocess, "run", lambda command, **options: commands.append(command))
        make.prepare()
        return any("requirements.txt" in command for command in commands)

    assert installs() and not installs()
    (tmp_path / "requirements.txt").write_text("changed")
    monkeypatch.setattr(subprocess, "run", fail)
    with pytest.raises(subprocess.CalledProcessError):
        make.prepare()
    assert installs() and not installs()
    assert (tmp_path / "python").read_text() == "as it was"
