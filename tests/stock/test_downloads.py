"""Named stocks are downloaded, or copied, checked and kept. The server is our own, on loopback."""

import functools
import hashlib
import http.server
import os
import shutil
import threading
from types import SimpleNamespace

import pytest
from conftest import edit, refusal

import harpbayes as hb
from harpbayes.base import cache
from harpbayes.stock import download, named


@pytest.fixture
def mirror(template, tmp_path, monkeypatch):
    """A stock from two repositories, and an empty cache. `faults` are the next answers."""
    www = tmp_path / "www"
    served, other = www / "owner/repo/abc123/dat", www / "other/repo/def456/sea ice"
    shutil.copytree(template, served)
    other.mkdir(parents=True)
    (served / "ice.csv").rename(other / "ice.csv")

    def files(folder):
        return {
            p.name: hashlib.sha256(p.read_bytes()).hexdigest() for p in sorted(folder.iterdir())
        }

    entry = {
        "repository": "owner/repo",
        "commit": "abc123",
        "folder": "dat",
        "files": files(served),
    }
    also = {"repository": "other/repo", "commit": "def456", "folder": "sea ice"}
    entry["also"] = [also | {"files": files(other)}]
    state = SimpleNamespace(served=served, other=other, faults=[], cache=tmp_path / "cache")

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            if not state.faults:
                super().do_GET()
            elif (fault := state.faults.pop(0)) == "cut":
                self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: 99\r\n\r\nyear")
            else:
                self.send_error(fault)

    handler = functools.partial(Handler, directory=www)
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("HARPBAYES_MIRROR", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setattr(named, "catalogue", lambda: {"served": entry})
    monkeypatch.setattr(cache, "folder", lambda: state.cache)
    monkeypatch.setattr(download.time, "sleep", lambda seconds: None)
    yield state
    server.shutdown()
    server.server_close()


def test_a_download_is_checked_cached_readable_and_mended(mirror, template):
    stock = hb.load_stock("served")
    assert stock.to_dict()["tables"] == hb.load_stock(template).to_dict()["tables"]
    kept = mirror.cache / "stocks" / "served" / "surveys.csv"
    assert kept.stat().st_mode == (template / "surveys.csv").stat().st_mode
    kept.write_text("")
    assert hb.load_stock("served") == stock
    shutil.rmtree(mirror.served)
    assert hb.load_stock("served") == stock


def test_passing_faults_are_tried_again(mirror):
    mirror.faults += [503, "cut", 429]
    assert hb.load_stock("served").surveys["pups"][0] == 520_000


@pytest.mark.parametrize(
    ("faults", "reason", "unasked"),
    [([503] * 5, "in 4 tries, the server answered 503", 1), ([404] * 5, "answered 404", 4)],
)
def test_a_failure_gives_its_status_and_pages_to_get_the_files_from(
    mirror, faults, reason, unasked
):
    mirror.faults += faults
    found = refusal(hb.load_stock, "served")
    assert reason in found
    assert "ice.csv from https://github.com/other/repo/tree/def456/sea%20ice" in found
    assert len(mirror.faults) == unasked


def test_no_network_is_called_that(mirror, monkeypatch):
    import socket

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("HARPBAYES_MIRROR", f"http://127.0.0.1:{closed.getsockname()[1]}")
        assert "is there a network?" in refusal(hb.load_stock, "served")


def test_a_changed_file_is_never_kept(mirror, template):
    edit(mirror.served / "surveys.csv", "520000", "999999")
    found = refusal(hb.load_stock, "served")
    assert "failed its checksum" in found
    assert "harpbayes data fetch served --from FOLDER" in found
    cached = mirror.cache / "stocks" / "served"
    assert all(p.read_bytes() == (template / p.name).read_bytes() for p in cached.iterdir())
    assert "no unchanged copy of surveys.csv" in refusal(named.adopt, "served", mirror.served)


def test_clones_made_on_windows_are_adopted(mirror, template, run):
    for path in (*mirror.served.iterdir(), *mirror.other.iterdir()):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert run("data", "fetch", "served", "--from", mirror.served, "--from", mirror.other)[0] == 0
    cached = mirror.cache / "stocks" / "served"
    assert all(p.read_bytes() == (cached / p.name).read_bytes() for p in template.iterdir())


def test_a_shared_cache_that_cannot_be_written_is_still_read(mirror, tmp_path, monkeypatch):
    stock = hb.load_stock("served")
    monkeypatch.setitem(os.environ, "HARPBAYES_CACHE", str(mirror.cache))
    mirror.cache = tmp_path / "spare"
    shutil.rmtree(mirror.served)
    assert hb.load_stock("served") == stock
