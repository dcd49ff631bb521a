"""--rules: the file, and what it makes of a run into a folder."""

from pathlib import Path

import pytest

import enhance
from tests import footage
from tests.commands import call, contents, lines, rules, statuses
from tests.pictures import distance, read, sample, write

NONE = 'method = "none"'


def test_the_last_matching_rule_gives_the_treatment(photos):
    flag = rules(
        (["in/"], "strength = 0.5"),
        (["*.jpg", "sub/"], NONE),
        ("c.png", 'method = "fuzzy"\nwindows = [2, 4]\nMax_Gain = "3,5"'),
    )
    arguments = "apl", "-r", "in", "-o", "out", "--gamma", 0.5, *flag
    done = [(line["method"], line["rule"]) for line in lines(*arguments)]
    assert done == [("apl", 1), ("none", 2), ("fuzzy", 3)]
    assert distance(read("out/a.png"), enhance.apl(read("in/a.png"), gamma=0.5, strength=0.5)) == 0
    assert Path("out/b.jpg").read_bytes() == Path("in/b.jpg").read_bytes()
    expected = enhance.fuzzy(read("in/sub/c.png"), windows=(2, 4), max_gain=3.5)
    assert distance(read("out/sub/c.png"), expected) == 0
    assert "out/b.jpg: left alone (rule 2)" in call(*arguments, "-v").stderr
    assert [line["rule"] for line in lines(*arguments, "-n")] == [1, 2, 3]


def test_a_rules_setting_sets_aside_the_calls_conflicting_one(here):
    image = read(write("a.png", sample() // 2))
    call("auto", "a.png", "-o", "b.png", "--fix", "cast", *rules(("*", 'sensitivity = "always"')))
    assert distance(read("b.png"), enhance.auto(image, sensitivity="always")) == 0


def test_none_still_resizes_and_converts_but_widens_no_range(here):
    image = read(write("in/a.tif", sample(size=(60, 40)).astype("uint16") * 3))
    flags = "--resize", "30,90", "--format", "png", *rules(("*", NONE))
    call("mdr", "in", "-o", "out", *flags)
    assert distance(read("out/a-90.png"), image) == 0
    assert read("out/a-30.png").shape == (20, 30, 3)
    assert abs(read("out/a-30.png").mean() - image.mean()) < 2


def test_update_redoes_just_the_pictures_whose_treatment_changed(photos):
    arguments = "mdr", "-r", "in", "-o", "out", "--update"
    call(*arguments)
    first = contents(Path("out"))
    for tables, redone in [
        ([("*", 'range = "kurtosis"'), ("a.png", NONE)], "written skipped skipped"),
        (
            [("a.png", f"{NONE}\nstrength = 0.3"), ("sub/", "strength = 0.5")],
            "skipped skipped written",
        ),
        ([], "written skipped written"),
    ]:
        assert statuses(*arguments, *rules(*tables)) == redone.split()
    assert contents(Path("out")) == first


def test_check_obeys_rules(here):
    (
        write("in/dark.jpg", sample(size=(900, 600)) // 5),
        write("in/good.jpg", sample(size=(900, 600))),
    )
    flag = rules(("dark.jpg", NONE), ("good.jpg", 'method = "mdr"'))
    assert call("auto", "in", "--check", *flag, code=1).stdout.split() == [str(Path("in/good.jpg"))]


def test_patterns_start_at_the_files_own_folder_in_python_too(photos):
    rules(("/a.png", NONE), path="in/rules.toml")
    done = enhance.run("in", method="mdr", output="out", rules=Path("in/rules.toml"))
    assert {each.input: each.rule for each in done} == {"in/a.png": 1, "in/b.jpg": None}
    with pytest.raises(enhance.CallError, match=r"lost\.toml: no such file"):
        enhance.run("in", output="out", rules="lost.toml")


def test_a_rule_keeps_fit_on_and_series_where_its_method_can(here):
    footage.film(footage.dusk()[:8], Path("in"), "png", (64, 48))
    flag = rules(("f2.png", "strength = 0.5"), ("f3.png", 'method = "apl"'))
    done = lines("mdr", "in", "-o", "out", "--series", *flag)
    assert ["series" in line["fit"] for line in done] == [n != 3 for n in range(8)]
    done = lines("mdr", "in", "-o", "out", "--fit-on", "in/f0.png", *flag)
    assert [line["fit"] == done[0]["fit"] for line in done] == [n != 3 for n in range(8)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('files = "a"\nmethod = "best"', "line 7: method: 'best' is not one of auto"),
        (
            'files = "a"\n\nstrenght = 1',
            "line 8: unknown key 'strenght'; the nearest is 'strength'",
        ),
        ('strength = 2\nfiles = "a"', "line 6: strength: 2.0 is not in the range"),
        ('files = "a"\nfix = ["glare"]', "line 7: fix: must be any of"),
        ('files = "a"\ngamma = 1', "line 7: gamma is a setting of apl, but"),
        ('files = "a"\noutput = "x"', "line 7: output holds for a whole run"),
        ('files = "a"\nmethod = "logaffine"\ngain = 2', "line 8: gain: needs a shift"),
        ('files = "a"\nstrength = [1]', "line 7: strength: takes one value"),
        (NONE, "line 5: a rule needs its patterns"),
        ('file = "a"', "line 5: a rule needs its patterns"),
        ("files = [1]", "line 6: a rule needs its patterns"),
        ("files = ['a\\']", "line 6: files: 'a\\\\' is not a valid pattern"),
        ("files = a.png", "is not valid TOML: Invalid value (at line 6"),
        ('files = "a"\n[[rules]]', "line 7: rules: each rule must start with [[rule]]"),
    ],
)
def test_a_mistake_is_a_wrong_call_that_names_its_line(photos, text, words):
    rules(("*", "strength = 1"))
    Path("rules.toml").write_text(f"{Path('rules.toml').read_text()}[[rule]]\n{text}\n")
    said = call("auto", "in", "-o", "out", "--rules", "rules.toml", code=2).stderr
    assert f"rules.toml: {words}" in said
    assert not Path("out").exists()


def test_a_rule_that_matches_nothing_gets_a_warning(photos):
    flag = rules(("a.png", NONE), ("a.*", NONE), ("concerts/", NONE), ("sub/", NONE))
    (said,) = call("mdr", "in", "-o", "out", *flag).stderr.splitlines()
    assert "rules.toml: line 10: warning: rule 3 matches nothing" in said
    flag = rules(*[(f"{number}.png", NONE) for number in range(500)])
    *_, last = said = call("mdr", "in", "-o", "out", *flag).stderr.splitlines()
    assert (len(said), last.endswith("490 more of its rules match nothing")) == (11, True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_reads_the_same(photos, encoding):
    write("in/é.png")
    text = f"[[rule]]\r\nfiles = [\r\n'é.png',\r\n]\r\n{NONE}\r\n"
    Path("rules.toml").write_bytes(text.encode(encoding))
    done = lines("mdr", "in", "-o", "out", "--rules", "rules.toml")
    assert [line["rule"] for line in done] == [None, None, 1]
