import hashlib
import pickle
import re
import socket
import threading
import tomllib
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pooch
import pytest
import rdata
from sklearn.datasets import load_breast_cancer, load_diabetes

from hdreg import InputError, datasets
from hdreg.datasets import _download
from hdreg.datasets._catalog import bundled_folder, catalog

FRAME = pd.DataFrame({"a": [0.0, 1.0], "b": [1.0, 1.0]})


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A server on loopback that offers FRAME as west10, with an empty cache."""
    pytest.importorskip("rdata", "1.0", reason="only rdata 1.0 and later write R files")
    rdata.write_rda(tmp_path / "made.rda", {"west10": FRAME})
    state = SimpleNamespace(
        body=(tmp_path / "made.rda").read_bytes(), status=200, asked=[], cache=tmp_path / "cache"
    )

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.asked.append(self.path)
            self.send_response(state.status)
            self.end_headers()
            self.wfile.write(state.body)

        def log_message(self, *args):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,)).start()
        monkeypatch.setattr(_download, "SERVER", f"http://127.0.0.1:{http.server_port}")
        monkeypatch.setattr(pooch, "os_cache", lambda _: state.cache)
        monkeypatch.setitem(catalog()["west10"], "sha256", hashlib.sha256(state.body).hexdigest())
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("HDREG_DATA", raising=False)
        yield state
        http.shutdown()


def test_bundled_sets_match_their_sources():
    diabetes, cancer = datasets.load("diabetes"), datasets.load("breast_cancer")
    assert " ".join(diabetes) == "age sex bmi bp s1 s2 s3 s4 s5 s6 y"
    source = np.column_stack(load_diabetes(return_X_y=True, scaled=False))
    np.testing.assert_allclose(diabetes, source, rtol=1e-14)
    X, benign = load_breast_cancer(return_X_y=True)
    np.testing.assert_allclose(cancer, np.column_stack([X, 1 - benign]), rtol=1e-14)
    assert datasets.load("gasoline").shape == (60, 402)
    assert datasets.load("gbsg2")["status"].agg(["size", "sum"]).tolist() == [686, 299]


@pytest.mark.parametrize("name", datasets.names())
def test_every_set_has_credit_and_terms(name):
    text = datasets.describe(name)
    assert all(re.search(rf"^{field}: \S", text, re.M) for field in ("Credit", "Source", "Terms"))
    if (bundled_folder() / f"{name}.csv").exists():
        assert (bundled_folder() / re.search(r"licenses/\S+\.txt", text)[0]).is_file()


def test_the_licence_field_covers_every_bundled_licence():
    spdx = {"GPL-2.0": "GPL-2.0-only", "lifelines": "MIT", "scikit-learn": "BSD-3-Clause"}
    bundled = {spdx[file.stem] for file in (bundled_folder() / "licenses").iterdir()}
    settings = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    assert set(settings["project"]["license"].split(" AND ")) == bundled | {"BSD-3-Clause"}


def test_a_misspelt_name():
    with pytest.raises(InputError, match="Did you mean 'diabetes'"):
        datasets.load("diabetis")


@pytest.mark.parametrize(
    ("name", "shape", "column"),
    [
        ("eyedata", (120, 201), "y"),
        ("riboflavin", (71, 4089), "y"),
        ("words", (523, 527), "Log_Length"),
        ("voting_record", (598, 96), "Boxer_D_CA"),
        ("west10", (408, 10), "Sunwukong"),
        ("dream", (475, 375), "贾宝玉"),
        ("isingdata", (5000, 100), "V1"),
        ("growth", (90, 62), "gdpsh465"),
        ("pension", (9915, 44), "net_tfa"),
        ("ajr", (64, 11), "logMort"),
        ("finemapping", (574, 1003), "y2"),
    ],
)
def test_the_papers_sets(paper_data, name, shape, column):
    frame = paper_data(name)
    assert frame.shape == shape and column in frame and np.isfinite(frame.to_numpy()).all()


def test_couplings_survive_pandas(paper_data):
    frame = paper_data("isingdata")
    joined = pickle.loads(pickle.dumps(pd.concat([frame[:5], frame[5:9]])))
    assert (frame.attrs["J"] != 0).sum() == 2 * 180  # the edges of a 10 x 10 grid
    np.testing.assert_array_equal(joined.attrs["J"], frame.attrs["J"].T)


def test_the_true_coefficients_belong_to_their_responses(paper_data):
    frame = paper_data("finemapping")
    genotypes, truth = frame.drop(columns=["y1", "y2"]), frame.attrs["true_coef"]
    assert list(genotypes.columns[truth[:, 0] != 0]) == ["V403", "V653", "V773"]
    noise = frame[["y1", "y2"]] - genotypes.to_numpy() @ truth
    np.testing.assert_allclose(noise.var(), [6.29, 1.65], rtol=0.1)  # as the source records
    assert frame.attrs["position"].shape == (1001,)


def test_incomes_can_be_squared(paper_data):
    income = paper_data("pension")["inc"]
    assert (income**2).max() == float(income.max()) ** 2 > 2**31


def test_a_file_is_downloaded_once(server):
    for _ in range(2):
        np.testing.assert_array_equal(datasets.load("west10"), FRAME)
    assert server.asked == [f"/cran/Libra/{catalog()['west10']['commit']}/data/west10.RData"]


def test_a_damaged_cache_is_replaced(server):
    server.cache.mkdir()
    (server.cache / "west10.RData").write_bytes(b"half")
    assert datasets.load("west10").shape == FRAME.shape


@pytest.mark.parametrize(("status", "cause"), [(200, "wrong SHA-256"), (404, "404")])
def test_a_bad_download_is_not_kept(server, status, cause):
    server.status, server.body = status, b"something else"
    with pytest.raises(OSError, match=cause):
        datasets.load("west10")
    assert not list(server.cache.iterdir())


def test_the_offline_advice_works(server, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setattr(_download, "SERVER", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(OSError, match="HDREG_DATA") as raised:
            datasets.load("west10")
        assert f"west10.RData in {server.cache}" in str(raised.value)
        (server.cache / "west10.RData").write_bytes(server.body)
        assert datasets.load("west10").shape == FRAME.shape


def test_the_named_folder_comes_first_and_is_checked(server, tmp_path, monkeypatch):
    monkeypatch.setenv("HDREG_DATA", str(tmp_path))
    (tmp_path / "west10.RData").write_bytes(server.body)
    assert datasets.load("west10").shape == FRAME.shape
    (tmp_path / "west10.RData").write_bytes(b"other")
    with pytest.raises(InputError, match="SHA-256"):
        datasets.load("west10")
    assert not server.asked
