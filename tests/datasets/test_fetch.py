import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils import Bunch

from sklearn_dyntex.datasets import _fetch, fetch_texture
from sklearn_dyntex.io import write_video

LEVELS = np.arange(75, dtype=np.uint8) * 3


@pytest.fixture(scope="module")
def loop(tmp_path_factory):
    """The bytes of a clip that plays 75 frames twice, as the real ones do."""
    path = tmp_path_factory.mktemp("loop") / "loop.mp4"
    frames = np.tile(LEVELS[:, None, None, None], (2, 16, 32, 3))
    write_video(path, frames, fps=15)
    return path.read_bytes()


@pytest.fixture(autouse=True)
def site(loop, tmp_path, monkeypatch):
    """Stand a loopback server in for the real site, and a scratch folder for the cache."""
    site = Bunch(folder=tmp_path / "site", requests=[])
    site.folder.mkdir()
    for name, texture in _fetch._TEXTURES.items():
        (site.folder / texture.filename).write_bytes(loop)
        served = texture._replace(sha256=hashlib.sha256(loop).hexdigest())
        monkeypatch.setitem(_fetch._TEXTURES, name, served)

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *args):
            site.requests.append(self.path)

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=site.folder)) as server:
        monkeypatch.setattr(_fetch, "_BASE_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(_fetch, "_RETRY_SECONDS", 0)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("SCIKIT_LEARN_DATA", str(tmp_path / "cache"))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield site
        server.shutdown()


@pytest.mark.parametrize(("name", "stem"), [("rapids", "brink"), ("palmtrees", "palmtrees")])
def test_clip_comes_once_with_its_rate_and_credit(site, tmp_path, name, stem):
    texture = fetch_texture(name, data_home=tmp_path / "new" / "home")
    assert site.requests == [f"/{stem}_loop_256.mp4"]
    assert texture.frames.shape == (75, 16, 32, 3)
    assert_allclose(texture.frames.mean(axis=(1, 2, 3)), LEVELS, atol=4)
    assert texture.fps == 15
    assert Path(texture.filename).is_relative_to(tmp_path / "new" / "home")
    assert "Hugues Hoppe" in texture.DESCR
    assert "CC0" in texture.DESCR


@pytest.mark.parametrize("download_if_missing", [True, False])
def test_second_call_reads_the_cache(site, download_if_missing):
    first = fetch_texture()
    assert_array_equal(fetch_texture(download_if_missing=download_if_missing).frames, first.frames)
    assert len(site.requests) == 1


def test_nothing_is_downloaded_when_forbidden(site):
    with pytest.raises(OSError, match="download_if_missing=True"):
        fetch_texture(download_if_missing=False)
    assert not site.requests


def test_damaged_copy_is_refused_offline_and_replaced_online(loop):
    cached = Path(fetch_texture().filename)
    cached.write_bytes(loop[:100])
    with pytest.raises(OSError, match="damaged"):
        fetch_texture(download_if_missing=False)
    with pytest.warns(UserWarning, match="SHA256"):
        fetch_texture()
    assert cached.read_bytes() == loop


def test_download_with_the_wrong_checksum_is_not_kept(site, tmp_path):
    (site.folder / "brink_loop_256.mp4").write_bytes(b"something else")
    with pytest.raises(OSError, match="SHA256"):
        fetch_texture()
    assert not list((tmp_path / "cache").rglob("*.mp4*"))


@pytest.mark.filterwarnings("ignore:Retry downloading")
def test_failed_download_says_where_to_put_the_file(site):
    (site.folder / "brink_loop_256.mp4").unlink()
    with pytest.raises(OSError, match=r"404.*save that file as .*brink_loop_256\.mp4"):
        fetch_texture()


def test_unknown_name_lists_the_choices():
    with pytest.raises(ValueError, match=r"'lava'.*rapids.*palmtrees"):
        fetch_texture("lava")
