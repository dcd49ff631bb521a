"""Lists as other systems and tools write them."""

from pathlib import Path

import pytest

from enhance.batch.outcome import CallError
from enhance.batch.plan import lists
from tests.commands import call, posix_only
from tests.pictures import write

pytestmark = posix_only
NAME = "\xe9t\xe9/cafe\u0301 1.png"  # a composed folder, and a decomposed file


@pytest.mark.parametrize(
    "data",
    [
        NAME.encode(),
        "\xe9t\xe9/caf\xe9 1.png".encode(),
        "e\u0301te\u0301/cafe\u0301 1.png".encode(),
        b'"\xe9t\xe9\\caf\xe9 1.png"  \r\n',
        f"'{NAME}'".encode(),
        NAME.replace(" ", "\\ ").encode(),
        f".\\{NAME}".encode("utf-16"),
        f"~/{NAME}".encode(),
        f'"~\\{NAME}"'.encode(),
        rb'"\303\251t\303\251/cafe\314\201 1.png"',
        b"file://HERE/%C3%A9t%C3%A9/caf%C3%A9%201.png",
    ],
)
def test_a_path_is_found_however_it_is_written(here, monkeypatch, data):
    monkeypatch.setenv("HOME", str(here))
    write(NAME)
    (path,) = lists.parse(data.replace(b"HERE", bytes(here)), "list", null=False)
    assert Path(path).samefile(NAME)


@pytest.mark.parametrize(
    "name", ['"a.png"', "b\\a.png", "~/a.png", "e\u0301.png", "\xe9.png", "\udce9.png", " a.png"]
)
def test_a_name_that_exists_as_written_wins(here, monkeypatch, name):
    monkeypatch.setenv("HOME", str(here))
    for path in map(Path, ("a.png", "b/a.png", "e\u0301.png", "\xe9.png", name)):
        path.parent.mkdir(exist_ok=True)
        path.touch()
    assert lists.parse(name.encode(errors="surrogateescape"), "list", null=False) == [name]


def test_a_windows_list_is_mirrored_and_a_missing_file_stops_nothing(here):
    write("in/€ – é.png")
    data = '"in\\€ – é.png"\r\n"gone.png"\r\n'.encode("cp1252")
    result = call("mdr", "--files-from", "-", "-o", "out", input=data, code=1)
    assert "enhance: gone.png: " in result.stderr
    assert Path("out/in/€ – é.png").exists()


@pytest.mark.parametrize(
    ("data", "null", "words"),
    [
        (b"a.png\r\n" + b"x" * 100_000, False, "line 2 has 100000 characters"),
        ("é/".encode() * 2000, False, "line 1 has 4000 characters"),
        (b"a.png\n" * 1000, True, "leave out -0"),
        (b'"C:\\photos\\a.png"', False, "Windows drive"),
        ("фото.png".encode("cp1251"), False, "save it as UTF-8"),
    ],
    ids=["long", "deep", "lines", "drive", "code page"],
)
def test_a_refusal_is_short_and_names_the_cause(here, data, null, words):
    with pytest.raises(CallError, match=words) as refusal:
        lists.parse(data, "list", null)
    assert len(str(refusal.value)) < 120
