"""A .pgen gives what plink2 exports from it, and the fits of the same numbers in memory."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from genotypes import draw, labelled, write_pgen

import hdreg as hd

pytest.importorskip("pgenlib")
# From tools/record_plink_pgen.py.
PLINK = json.loads((Path(__file__).parents[2] / "reference" / "plink-pgen.json").read_text())


def unpack(folder, case):
    for name, content in PLINK[case]["files"].items():
        (folder / name).write_bytes(bytes.fromhex(content))
    return folder / "a.pgen"


@pytest.mark.parametrize("case", PLINK)
def test_files_that_plink_wrote(tmp_path, case):
    genes, record = hd.open_matrix(unpack(tmp_path, case)), PLINK[case]
    expected = np.array(record["dosages"], float)
    np.testing.assert_allclose(genes.to_numpy(), expected, atol=5e-4)  # PLINK prints 3 decimals
    np.testing.assert_array_equal(genes[::-2, [2, 0]].to_numpy(), genes.to_numpy()[::-2, [2, 0]])
    assert list(genes.columns + "_" + genes.variants.counted) == record["counted"]
    assert genes.variants[["chromosome", "position"]].to_numpy().tolist() == record["loci"]
    ids = [f"{f}_{i}" if "families" in case else i for f, i in record["samples"]]
    assert list(genes.index) == ids


@pytest.mark.parametrize(
    ("suffix", "change", "cause"),
    [
        (".pgen", lambda b: b"", r"a\.pgen is corrupt"),
        (".pgen", lambda b: b"PK" + b[2:], "is corrupt.*magic number"),
        (".pgen", lambda b: b[:-3], "truncated or corrupt.* variant 12"),
        (".pgen", lambda b: b[:-2] + b"\xff\xff", "corrupt: pgenlib cannot decode"),
        (".psam", lambda b: b + b"more\t1\t1\n", "does not belong with the 10 samples"),
        (".psam", lambda b: b.replace(b"per3\t", b""), "Line 5 .* has 2 fields"),
        (".psam", lambda b: b.replace(b"\t", b","), "Line 2 .* spaces or tabs"),
        (".psam", lambda b: b.replace(b"per3", b"per 3"), "Line 5 .* has 4 fields"),
        (".pvar", lambda b: b + b"\n", "a line is blank"),
        (".psam", lambda b: b"", "has no samples"),
        (".pvar", lambda b: b + b"1\t99\tmore\tA\tC\n", "the 13 variants"),
        (".pvar", lambda b: b.replace(b"\t3\t", b"\tx\t"), r"not a valid \.pvar.*POS"),
    ],
)
def test_a_damaged_file_names_the_cause(tmp_path, suffix, change, cause):
    path = unpack(tmp_path, "dosages")
    path.with_suffix(suffix).write_bytes(change(path.with_suffix(suffix).read_bytes()))
    with pytest.raises(hd.InputError, match=cause):
        hd.open_matrix(path).to_numpy()


@pytest.mark.parametrize("shape", [(60, 3000), (6000, 90)], ids=["wide", "tall"])
def test_fits_are_those_of_the_dosages_in_memory(tmp_path, shape):
    rng = np.random.default_rng(0)
    frame = labelled(abs(draw(*shape, missing=0.02) - rng.integers(0, 16, shape) / 64))
    y = (frame.rs3 - frame.rs80).fillna(0) + rng.normal(size=len(frame))
    genes = hd.open_matrix(write_pgen(tmp_path / "a.pgen", frame), memory="4 MB")
    path = hd.glmnet(genes, y.iloc[::-1], lambda_=[0.4, 0.3], tol=1e-9)
    expected = hd.glmnet(frame, y, lambda_=[0.4, 0.3, 0.25], tol=1e-9, missing="mean")
    path = pickle.loads(pickle.dumps(path))
    pd.testing.assert_series_equal(path.coef(0.25), expected.coef(0.25), atol=1e-7)
    np.testing.assert_allclose(path.predict(genes, 0.3), expected.predict(frame, 0.3), atol=1e-7)
