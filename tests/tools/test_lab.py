import json
import os
import secrets
import subprocess
import sys
import time

import nbformat
import pytest


def test_a_readers_changes_are_kept(checkout):
    path = checkout.root / "notebooks/01-sample.ipynb"
    assert checkout.make("lab", "--write-only").returncode == 0
    assert "We take `draws` draws" in path.read_text(encoding="utf-8")

    checkout.edit("Right on average.", "Right in the long run.")
    checkout.make("lab", "--write-only")
    mine = path.read_text(encoding="utf-8").replace("long run", "end")
    assert "Right in the end" in mine

    path.write_text(mine, encoding="utf-8")
    assert "Keeping your changes" in checkout.make("lab", "--write-only").stdout
    assert path.read_text(encoding="utf-8") == mine


def test_a_notebook_folds_what_the_page_does_and_names_a_misspelt_scale(checkout):
    checkout.make("lab", "--write-only")
    notebook = nbformat.read(checkout.root / "notebooks/01-sample.ipynb", 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    in_view = [cell.source.split()[0] for cell in code if "jupyter" not in cell.metadata]
    assert in_view == ["scale", "sample", "np.sqrt(2)"]
    exec(code[1].source, {"scale": "quick"})
    with pytest.raises(ValueError, match="quick, default, paper, not 'quik'"):
        exec(code[1].source, {"scale": "quik"})


def test_a_slider_redraws_one_figure_in_jupyterlab(checkout, visit, tmp_path):
    token, runtime = secrets.token_hex(), tmp_path / "runtime"
    private = {f"JUPYTER_{name}_DIR": str(tmp_path / name.lower()) for name in ("RUNTIME", "CONFIG", "DATA")}
    options = [
        "--no-browser",
        "--ip=127.0.0.1",
        "--port=0",
        f"--IdentityProvider.token={token}",
        "--LabApp.expose_app_in_browser=True",
        "--LabApp.extension_manager=readonly",
        "--LabApp.news_url=",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"} | private
    server = subprocess.Popen(
        [sys.executable, "-m", "tools", "lab", *options], cwd=checkout.root, env=environment
    )
    try:
        while not (found := list(runtime.glob("jpserver-*-open.html"))):
            assert server.poll() is None, "JupyterLab did not start"
            time.sleep(0.2)
        url = json.loads(found[0].with_name(found[0].name.replace("-open.html", ".json")).read_text())["url"]
        tab = visit(f"{url}lab/tree/01-sample.ipynb?token={token}", height=4000)
        tab.get_by_text("| Idle").wait_for()
        tab.evaluate("jupyterapp.commands.execute('notebook:run-all-cells').then(() => null)")

        picture = tab.locator(".jupyter-widgets img")
        before = picture.get_attribute("src")
        tab.locator(".noUi-handle").press("ArrowRight")
        tab.locator('.jupyter-widgets img[alt*="δ = 1,"]').wait_for()
        assert picture.count() == 1 and picture.get_attribute("src") != before
        assert tab.locator(".jp-OutputArea img").count() == 2  # the chapter's figure, and the explorer's
        assert tab.locator(".rsc-check").count() == 4
        assert not tab.locator(".rsc-check table:visible").count()
        tab.locator(".rsc-check summary").first.click()
        assert tab.locator(".rsc-check table:visible").count() == 1
        assert not tab.locator('[data-mime-type$="stderr"], mjx-merror').count()
        tab.close()
    finally:
        server.terminate()
        server.wait()
