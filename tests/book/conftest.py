"""The built book. `python make.py book` makes it; without it these tests skip."""

import threading
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from bs4 import BeautifulSoup

from tools.contents import BUILD


@pytest.fixture(scope="session")
def site():
    if not (BUILD / "html/index.html").exists():
        pytest.skip("the book is not built; run `python make.py book`")
    return BUILD / "html"


@pytest.fixture(scope="session")
def soup():
    """Parse a page of the site, once."""
    return cache(lambda path: BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser"))


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="session")
def origins(site):
    """The site's address on disk and on localhost. It is served from a subfolder, as GitHub Pages does."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=site.parent)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield {"file": site.as_uri(), "localhost": f"http://localhost:{server.server_port}/{site.name}"}
        server.shutdown()
