"""Results that each format version stored still open, whole."""

import gzip
import pickle
import pickletools
import re
from pathlib import Path

import numpy as np
import pytest
from stored_samples import FOLDER, readings

import hdreg
from hdreg.base.stored import FORMAT_VERSION

FILES = {int(file.name.split(".")[0].split("-")[1]): file for file in FOLDER.glob("format-*")}
SAMPLES = {
    (version, name): sample
    for version, file in sorted(FILES.items())
    for name, sample in pickle.loads(gzip.decompress(file.read_bytes())).items()
}


@pytest.mark.parametrize(("version", "name"), SAMPLES)
def test_a_stored_result_gives_what_it_gave(version, name):
    stored, expected = SAMPLES[version, name]
    result = pickle.loads(stored)
    found = readings(result)
    assert expected
    for reading, values in expected.items():
        np.testing.assert_allclose(found[reading], values, rtol=1e-5, atol=1e-7, err_msg=reading)
    assert str(result)


def test_every_stored_class_is_in_a_sample():
    assert sorted(FILES) == list(range(1, FORMAT_VERSION + 1))
    sources = "".join(p.read_text("utf-8") for p in Path(hdreg.__file__).parent.rglob("*.py"))
    names = set(re.findall(r'^@stored\("(\w+)"', sources, re.MULTILINE))
    words = {
        argument
        for stored, _ in SAMPLES.values()
        for _, argument, _ in pickletools.genops(stored)
        if isinstance(argument, str)
    }
    assert len(names) > 30
    # Those are parts of a statsmodels result, whose format is statsmodels' own.
    assert names - words == {"CautionedSummary", "SelectionIntervals"}
    modules = {word for word in words if word.startswith(("hdreg.", "pandas.", "scipy."))}
    assert modules <= {"hdreg.sklearn"}
