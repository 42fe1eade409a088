"""Every released name still exists, and takes the same arguments with the same defaults."""

import json
from itertools import takewhile
from pathlib import Path

import pytest
from public_names import public_names

RELEASES = sorted((Path(__file__).parent / "released").glob("*.json"))
# Defaults that gave wrong answers, with their new values. CHANGELOG.md explains each.
CHANGED = {
    ("hdreg.hdlm", "point"): "'auto'",
    ("hdreg.hdglm", "point"): "'auto'",
    ("hdreg.hdlm", "bayes_tune"): "None",
    ("hdreg.hdglm", "bayes_tune"): "None",
}
# Arguments that were removed, by the end of the function's name. It explains those too.
REMOVED = {("cv_glmnet", "cv_iss", "cv_lars", "cv_lb", "cv_ncvreg", ".cv"): "groups"}
# Members that could only raise an error on these results.
NEVER_WORKED = {"glmnet().at().survival", "lb().at().survival"}


def breaks(name, released, now):
    """The ways in which a call that suited the released arguments could now fail or differ."""
    if released is None or now is None:
        return [] if released == now else [f"{name} has changed between method and attribute"]
    was, has = (dict(a.partition("=")[::2] for a in side if a != "*") for side in (released, now))
    removed = [argument for ends, argument in REMOVED.items() if name.endswith(ends)]
    found = [f"{name} has lost {lost}" for lost in was if lost not in has and lost not in removed]
    for argument, default in has.items():
        if not default and was.get(argument, "new") and not argument.startswith("*"):
            found.append(f"{name} now needs {argument}")
        elif was.get(argument) and default not in (was[argument], CHANGED.get((name, argument))):
            found.append(f"{name} has {argument}={default}, not {was[argument]}")
    before, after = (
        [a.partition("=")[0] for a in takewhile(lambda a: a[0] != "*", side)]
        for side in (released, now)
    )
    if before != after[: len(before)]:
        found.append(f"{name} no longer takes {before} by position")
    return found


@pytest.fixture(scope="module")
def today():
    return public_names()


@pytest.mark.parametrize("file", RELEASES, ids=lambda file: file.stem)
def test_a_releases_programs_can_make_the_same_calls(today, file):
    released = json.loads(file.read_text(encoding="utf-8"))
    released = {name: was for name, was in released.items() if name not in NEVER_WORKED}
    assert [name for name in released if name not in today] == []
    assert [fault for name in released for fault in breaks(name, released[name], today[name])] == []


def test_the_first_release_is_recorded():
    assert "0.1.0" in [file.stem for file in RELEASES]


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        ("X y=None * a=1 b=2", None),
        ("X=None y=None a=1 **more", None),
        ("X y=None *", "lost a"),
        ("X y=None * a=2", "a=2, not 1"),
        ("X y * a=1", "needs y"),
        ("X y=None * a=1 b", "needs b"),
        ("X * y=None a=1", "by position"),
        ("X z=0 y=None * a=1", "by position"),
    ],
)
def test_each_kind_of_break_is_seen(now, fault):
    found = breaks("f", ["X", "y=None", "*", "a=1"], now.split())
    assert [fault in text for text in found] == ([True] if fault else [])
