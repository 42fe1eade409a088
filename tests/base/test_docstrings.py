"""Arguments that are described once, and options that are forwarded as a record."""

import inspect
import re
import subprocess
import sys
from typing import NamedTuple

import pytest

import hdreg as hd
from hdreg.base.calls import forwarding
from hdreg.base.docstrings import as_in
from hdreg.report.coefficients import ViewKeywords, ViewOptions
from hdreg.report.plots.network import NetworkKeywords, NetworkOptions

FUNCTIONS = [name for name in hd.__all__ if inspect.isfunction(getattr(hd, name, None))]


def source(a, b, c, d):
    """Opening.

    Parameters
    ----------
    a : int
        The source's a,
        on two lines.
    b, c : float
    d
        Not taken.
    """


def described(function):
    section = re.search(
        r"Parameters\n-+\n(.*?)(\n\n\w[\w ]*\n-+\n|$)", inspect.getdoc(function), re.S
    )
    listed = re.findall(r"^\**(\w+(?:, \w+)*)", section[1], re.M)
    return [name for names in listed for name in names.split(", ")]


def test_a_docstring_gets_what_it_leaves_out_in_its_own_order():
    @as_in(source)
    def taker(own, c, b, a):
        """Its own opening.

        Parameters
        ----------
        b : str
        own

        Returns
        -------
        int
        """

    assert taker.__doc__ == (
        "Its own opening.\n\nParameters\n----------\nown\nc : float\nb : str\n"
        "a : int\n    The source's a,\n    on two lines.\n\nReturns\n-------\nint"
    )


def test_a_records_fields_become_checked_keywords():
    class Options(NamedTuple):
        colour: str = "red"

    @forwarding(Options)
    def paint(wall, **options):
        return wall, Options(**options)

    assert str(inspect.signature(paint)) == "(wall, *, colour: str = 'red')"
    assert paint(1, colour="blue") == (1, ("blue",))
    with pytest.raises(TypeError, match=r"no argument 'color'.*'colour'"):
        paint(1, color="blue")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_describes_each_argument_of_a_public_function_once(name):
    function = getattr(hd, name)
    assert sorted(described(function)) == sorted(inspect.signature(function).parameters)


@pytest.mark.parametrize(
    ("keywords", "record"), [(ViewKeywords, ViewOptions), (NetworkKeywords, NetworkOptions)]
)
def test_editors_are_told_the_fields_of_the_record(keywords, record):
    assert keywords.__annotations__ == record.__annotations__


def test_fits_work_without_docstrings():
    code = "import hdreg as hd; hd.cv_ncvreg('y ~ .', hd.datasets.load('diabetes')).summary(top=1)"
    done = subprocess.run([sys.executable, "-OOc", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
