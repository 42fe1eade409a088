"""Fits that hdreg 0.1.0 stored predict as they did, although their formulas now mean more.

tools/record_first_formulas.py made the file.
"""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

FILE = Path(__file__).with_name("first-release.pickle.gz")
NEW, FITS = pickle.loads(gzip.decompress(FILE.read_bytes()))


@pytest.mark.filterwarnings("ignore:The value of:hdreg.DataWarning")
@pytest.mark.parametrize("key", FITS, ids=" ".join)
def test_predictions_are_unchanged(key):
    stored, expected = FITS[key]
    days = np.array(NEW["day"], dtype="timedelta64[D]")
    new = pd.DataFrame(NEW).assign(seen=np.datetime64("2020-01-01", "us") + days)
    model = pickle.loads(stored)
    for fit in (model, pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(fit.predict(new), expected, rtol=1e-12, atol=1e-14)
