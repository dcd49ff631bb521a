"""The sheets on which `auto` is judged blind."""

import numpy as np

from tests.benchmarks import blind
from tests.pictures import read, write


def test_blind_sheets_balance_the_sides_and_count_by_their_key(here):
    paths = [write(f"in/{n}.png", np.full((290, 380, 3), 40 + 10 * n, np.uint8)) for n in range(6)]
    blind.make(paths, here / "trial", lambda image: image + 100 * (image < 80).astype(np.uint8))
    (sheet,) = map(read, (here / "trial/sheets").iterdir())
    width, height = 2 * blind.WIDTH + blind.GAP, blind.HEIGHT + blind.GAP
    corners = [(n // 2 * height + 100, n % 2 * width + 100) for n in range(4)]
    lighter = ["left" if sheet[corner][0] > 100 else "right" for corner in corners]
    assert sorted(lighter) == ["left", "left", "right", "right"]
    answers = [*lighter[:2], "neither", "left" if lighter[3] == "right" else "right"]
    (here / "trial/answers.txt").write_text("".join(f"{n} {a}\n" for n, a in enumerate(answers, 1)))
    total, judged = blind.count(here / "trial")
    assert (total, *map(list, judged.values())) == (6, [1, 2], [4], [3])


def test_both_controls_are_mixed_in(here):
    paths = [write(f"in/{n}.png", seed=n) for n in range(25)]
    blind.make(paths, here / "trial", lambda image: image // 2)
    (here / "trial/answers.txt").write_text("".join(f"{n} neither\n" for n in range(1, 30)))
    kinds = "result", "identical", "garish"
    assert [blind.count(here / "trial", kind)[0] for kind in kinds] == [25, 2, 2]
