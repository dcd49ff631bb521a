"""Which files the patterns of a rule name."""

import os
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from enhance.batch.plan.patterns import Matcher, literal


def names(lines, path, folder="."):
    matcher = Matcher(folder)
    matcher.add(1, lines)
    return bool(matcher.matching(path))


@pytest.mark.parametrize(
    ("lines", "named", "others"),
    [
        ("a.jpg", "a.jpg x/a.jpg a.jpg/b.png", "b.jpg aa.jpg A.jpg"),
        ("/a.jpg", "a.jpg ./a.jpg x/../a.jpg", "x/a.jpg"),
        ("./x/a.jpg", "x/a.jpg", "y/x/a.jpg"),
        ("x/", "x/a.jpg y/x/z/a.jpg", "x y/x"),
        ("**/a.jpg", "a.jpg x/y/a.jpg", "x/b.jpg"),
        ("dive-*/", "dive-1/a.jpg x/dive-/y/a.jpg", "dive-1.jpg"),
        ("x/*.jpg", "x/a.jpg", "x/y/a.jpg y/x/a.jpg"),
        ("x/ !x/keep.jpg !raw/", "x/a.jpg", "x/keep.jpg x/raw/a.jpg"),
        ("*.jpg !a.* /a.jpg", "a.jpg b.jpg", "x/a.jpg"),
        ("../x/a.jpg", "../x/a.jpg", "x/a.jpg ../y/a.jpg"),
        ("#a.jpg", "", "#a.jpg"),
    ],
)
def test_patterns_name_files(here, lines, named, others):
    assert [p for p in f"{named} {others}".split() if names(lines.split(), p)] == named.split()


def test_a_file_is_known_however_its_path_is_spelled(photos):
    os.symlink("in", "link")
    for path in ("in/a.png", "link/a.png", os.path.abspath("in/a.png"), "in/sub/../a.png"):
        assert names(["/a.png"], path, "in")
        assert names(["in/a.png"], path)


ODD = st.text("a/ *?[]\\!#\nx8é\udc88", min_size=1, max_size=5).filter(
    lambda path: all(path.split("/"))
)


@given(ODD, ODD)
def test_a_literal_pattern_names_only_its_own_file(own, other):
    assert names([literal(".", own)], own)
    assert names([literal(".", own)], other) == f"{other}/".startswith(f"{own}/")


@pytest.mark.slow
def test_patterns_for_single_files_are_looked_up_and_never_tried_in_turn(monkeypatch):
    monkeypatch.setitem(sys.modules, "pathspec", None)  # It compiles those that must be tried.
    matcher = Matcher(".")
    for number in range(10_000):
        matcher.add(number, [literal(".", f"x/[{number}].jpg"), f"{number}.png"])
    assert matcher.matching("x/[77].jpg") == matcher.matching("y/77.png") == {77}
