"""`--check` decides from reduced decodes, and must still give the verdicts of a real run."""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import pytest

from enhance.batch import check, pipeline
from enhance.batch.task import RunSettings, Step, Task, Treatment
from enhance.methods.auto import features, judge, network, reduced, thumbnail
from enhance.methods.core.strips import Scene
from enhance.methods.settings import Auto
from tests.commands import lines
from tests.methods.auto import cameras

pytestmark = pytest.mark.slow

COUNT = 240
REDUCED = {2: cv2.IMREAD_REDUCED_COLOR_2, 4: cv2.IMREAD_REDUCED_COLOR_4}
REDUCED |= {8: cv2.IMREAD_REDUCED_COLOR_8}


class Case(NamedTuple):
    path: Path
    whole: thumbnail.Thumbnail  # what a real run sees
    means: np.ndarray  # the reduced decode


def case(path):
    image = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
    side = thumbnail.block_side(*image.shape[:2])
    means = cv2.imread(str(path), REDUCED[side])[: len(image) // side, : image.shape[1] // side]
    return Case(path, thumbnail.take(Scene([image]).content()), means)


def odds(seen):
    return network.predict(features.of(seen.colors, seen.visible)).fault


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cameras")
    for number, source in enumerate(cameras.sources(COUNT)):
        (folder / f"{number:03}.jpg").write_bytes(cameras.jpeg(source, number))
    return folder


@pytest.fixture(scope="module")
def cases(folder):
    return [case(path) for path in sorted(folder.glob("*.jpg"))]


def test_check_lists_just_what_a_real_run_changes_and_seldom_decodes_good_pictures(
    folder, tmp_path, monkeypatch
):
    done = lines("auto", folder, "-o", tmp_path)
    changed = {line["input"] for line in done if line["fit"]["changed"]}
    measure, spared = check.from_reduced_decode, set()

    def counted(task, context):
        if result := measure(task, context):
            spared.add(task.source)
        return result

    monkeypatch.setattr(check, "from_reduced_decode", counted)
    checked = lines("auto", folder, "--check", "-j", 1, code=1)  # in this process, to be counted
    assert {line["input"] for line in checked if line["status"] == "planned"} == changed
    assert COUNT / 8 < len(changed) < COUNT / 2
    assert len(spared - changed) > 0.5 * (COUNT - len(changed))
    assert len(spared & changed) > 0.2 * len(changed)


@pytest.mark.parametrize("sensitivity", ["low", "high", "always"])
def test_the_verdicts_agree_at_the_other_sensitivities(cases, sensitivity):
    settings = Auto(sensitivity=sensitivity)
    decided = [(case, quick) for case in cases if (quick := reduced.verdict(case.means, settings))]
    assert len(decided) > COUNT / 10
    for (path, whole, means), quick in decided:
        verdict = judge.decide(whole, Scene([means]), settings)
        assert quick.needless == verdict.transform().needless, path
        assert not (quick.needless and verdict.fixes), path


def test_the_margin_holds_wherever_a_threshold_is_put(cases):
    """This fails for weights that are swayed by a difference which no variant stands for."""
    unframed = [case for case in cases if (scene := Scene([case.means])).content() is scene]
    assert len(unframed) > COUNT / 2
    for path, whole, means in unframed:
        thumb = thumbnail.take(Scene([means]), side=1)
        bound = reduced.error_bound(means, thumb, odds(thumb))
        assert abs(odds(whole) - odds(thumb)) < 0.7 * bound, path


@pytest.mark.parametrize("shape", [(9, 3000), (3000, 33), (2, 700)])
def test_a_sliver_is_decoded_whole(shape, tmp_path):
    cv2.imwrite(
        path := str(tmp_path / "a.jpg"), np.random.default_rng(0).integers(0, 40, shape, np.uint8)
    )
    context = pipeline.Context(None, RunSettings(), None, lambda size: None)
    assert check.from_reduced_decode(Task(path, Treatment((Step(Auto()),))), context) is None
