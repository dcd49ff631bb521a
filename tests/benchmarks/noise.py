"""Score the denoiser beside OpenCV's: `python -m tests.benchmarks.noise path/to/data`."""

import sys
from functools import partial
from pathlib import Path

import cv2
import numpy as np

import enhance
from enhance.methods.core.strips import Scene
from enhance.methods.fitting import fit
from enhance.methods.fixes import noise
from enhance.methods.settings import Auto
from tests.benchmarks import peers
from tests.benchmarks.tables import show
from tests.pictures import psnr, read, stored


def darkened(image, has_noise):
    """Five stops down, in 16 bits, with the shot and read noise of a demosaiced sensor."""
    light = (image / 255) ** 2.2 / 32
    if has_noise:
        white = np.random.default_rng(0).normal(0, 2, light.shape)
        light = light + np.sqrt(2e-4 * light + 1e-8) * cv2.GaussianBlur(white, (0, 0), 0.6)
    return stored(light.clip(0) ** (1 / 2.2), "uint16")


def detail_kept(result, truth):
    """The share of the truth's luma detail, under about four pixels wide, that the result has."""
    lumas = (cv2.cvtColor(each.astype(np.float32), cv2.COLOR_BGR2GRAY) for each in (result, truth))
    now, was = (luma - cv2.GaussianBlur(luma, (0, 0), 1.5) for luma in lumas)
    return float((now * was).sum() / (was * was).sum())


def color_error(result, truth):
    error = cv2.cvtColor(result.astype(np.float32) - truth, cv2.COLOR_BGR2YCrCb)[..., 1:]
    return float(error.std(axis=(0, 1)).mean())


def after_lift(image):
    """Shares: of detail without noise, of detail with it, and of the colour noise that is left."""
    clean, noisy = darkened(image, False), darkened(image, True)
    on_clean, on_noisy = (fit(Auto("always"), Scene([each])) for each in (clean, noisy))
    lift, result = noise.without(on_noisy), on_noisy.apply(noisy)
    truth = lift.apply(clean)
    return (
        detail_kept(on_clean.apply(clean), noise.without(on_clean).apply(clean)),
        detail_kept(result, truth),
        color_error(result, truth) / color_error(lift.apply(noisy), truth),
    )


if __name__ == "__main__":
    data = Path(sys.argv[1])
    clean = [read(path) for path in sorted(data.glob("photos/well-exposed/*"))]
    sets = {
        name: [(read(p), read(p.parents[1] / "reference" / p.name)) for p in sorted(paths)]
        for name in ("polyu", "cc")
        for paths in [data.glob(f"noise/{name}/input/*")]
    }
    methods = {"Untouched": np.copy, "`--fix noise`": partial(enhance.auto, fix="noise")}
    methods |= {
        "OpenCV bilateral": peers.bilateral,
        "OpenCV non-local means": peers.non_local_means,
    }
    rows = [
        [
            name,
            *(f"{np.mean([psnr(method(x), aim) for x, aim in s]):.2f}" for s in sets.values()),
            f"{np.median([psnr(method(x), x) for x in clean]):.1f}",
        ]
        for name, method in methods.items()
    ]
    show(["PSNR, dB", *(f"{name} ({len(s)})" for name, s in sets.items()), "Clean, median"], rows)
    shares = np.quantile([after_lift(each) for each in clean], [0, 0.5, 1], axis=0)
    rows = [
        [n, *(f"{s:.2f}" for s in row)]
        for n, row in zip(("Least", "Median", "Most"), shares, strict=True)
    ]
    show(["Five stops dark", "Detail, no noise", "Detail, noisy", "Colour noise left"], rows)
