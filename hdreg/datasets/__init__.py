"""Example data: a few bundled sets, and the papers' sets, which are downloaded on first use."""

import pandas as pd

from hdreg.base.checks import check_choice
from hdreg.datasets._catalog import bundled_folder, catalog
from hdreg.datasets._download import fetch, url_of
from hdreg.datasets._r_files import read_r_file

__all__ = ["describe", "load", "names"]


class _Description(str):
    """Text that a prompt or a notebook shows as it prints."""

    def __repr__(self) -> str:
        return str(self)


def names() -> list[str]:
    """The names of the data sets, bundled ones first.

    Examples
    --------
    >>> import hdreg as hd
    >>> hd.datasets.names()[:4]
    ['diabetes', 'gasoline', 'breast_cancer', 'gbsg2']
    """
    return list(catalog())


def load(name: str) -> pd.DataFrame:
    """Load a data set as a new DataFrame.

    Parameters
    ----------
    name : str
        Bundled: "diabetes", "gasoline", "breast_cancer", "gbsg2". Downloaded once and cached,
        unless the folder that the environment variable HDREG_DATA names has the file: "eyedata",
        "riboflavin", "words", "voting_record", "west10", "dream", "isingdata", "growth", "pension",
        "ajr", "finemapping".

    Returns
    -------
    DataFrame
        A regression set's response is `y`, unless it has a name of its own.

    Raises
    ------
    OSError
        If a download fails. The message says which file to put where.

    Examples
    --------
    >>> import hdreg as hd
    >>> hd.datasets.load("diabetes").shape
    (442, 11)
    """
    name = check_choice("name", name, catalog())
    entry = catalog()[name]
    if "repository" in entry:
        return read_r_file(name, fetch(name, entry))
    return pd.read_csv(bundled_folder() / f"{name}.csv")


def describe(name: str) -> str:
    """The contents, credit, source and terms of a data set. Nothing is downloaded.

    Parameters
    ----------
    name : str
        One of `names()`.

    Examples
    --------
    >>> import hdreg as hd
    >>> "Kalivas" in hd.datasets.describe("gasoline")
    True
    """
    name = check_choice("name", name, catalog())
    entry = catalog()[name]
    source = url_of(entry) if "repository" in entry else entry["source"]
    return _Description(
        f"{name}\n\n{entry['contents']}\n\n"
        f"Credit: {entry['credit']}\nSource: {source}\nTerms: {entry['terms']}"
    )
