"""Each method as docs/methods.md states it: slow, in float64, and sharing no code with it."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tests.pictures import stored, white


def _unit(image):
    return np.atleast_3d(image).astype(np.float64) / white(image.dtype)


def _like(x, image):
    return stored(x, image.dtype).reshape(image.shape)


def mdr(image, range="kurtosis", color="scalar"):
    x = _unit(image)
    axes = (0, 1) if color == "vector" else None
    mean, sigma = x.mean(axes), x.std(axes)
    alpha = ((x - mean) ** 3).mean(axes) / (2 * sigma**3)
    kappa = ((x - mean) ** 4).mean(axes) / sigma**4
    centre = mean if range == "sigma" else mean + sigma * alpha
    d = np.sqrt({"kurtosis": kappa - 3 * alpha**2, "skewness": alpha**2 + 1, "sigma": 1}[range])
    return _like((x - (centre - sigma * d)) / (2 * sigma * d), image)


def apl(image, brightness=1, gamma=0.8, sharpness=2, window=5):
    x = _unit(image)
    padded = np.pad(x, [(window // 2,) * 2] * 2 + [(0, 0)], mode="reflect")
    d = x - sliding_window_view(padded, (window, window), axis=(0, 1)).mean(axis=(3, 4))
    with np.errstate(divide="ignore"):
        return _like(brightness * (1 + sharpness * d) * x ** (gamma * (1 - sharpness * d)), image)


def fuzzy(image, windows=(3, 3), crispness=1, parameters=3, strict=False, **guards):
    defaults = {"headroom": 0.03, "max_gain": 8, "max_saturation": 1.2}
    h, max_gain, max_saturation = (0, np.inf, np.inf) if strict else (defaults | guards).values()
    n = 256 if image.dtype == np.uint8 else 65536
    v = h + (1 - 2 * h) * (_unit(image) * (n - 1) + 0.5) / n
    phi = np.log(v / (1 - v)) / 4
    light = phi.mean(axis=2, keepdims=True)
    chroma = phi - light

    def polynomials(pixels, count):
        t = np.linspace(0, 1, pixels)
        return [math.comb(count - 1, i) * t**i * (1 - t) ** (count - 1 - i) for i in range(count)]

    down, across = polynomials(len(phi), windows[0]), polynomials(phi.shape[1], windows[1])
    weights = np.array([np.outer(a, b)[..., None] ** crispness for a in down for b in across])
    result = 0
    for w in weights / weights.sum(axis=0):
        mean = np.average(light, weights=w)
        gain = min(math.sqrt(1 / 12 / np.average((light - mean) ** 2, weights=w)), max_gain)
        omega = gain
        if parameters == 3 and image.ndim == 3:
            s2 = np.average((chroma**2).mean(axis=2, keepdims=True), weights=w)
            omega = min(math.sqrt(1 / 12 / s2), max_saturation * gain)
        result = result + w * (gain * (light - mean) + omega * chroma)
    k = n * ((1 + np.tanh(2 * result)) / 2 - h) / (1 - 2 * h)
    return _like((k - 0.5 if image.dtype.kind == "f" else np.floor(k)) / (n - 1), image)


def logaffine(image, parameters=2, **settings):
    return fuzzy(image, (1, 1), parameters=parameters, **settings)


def vhist(
    image,
    focus=(0, 63),
    focus_weight=2,
    edge_weight=1,
    edge_threshold=24,
    max_step=2,
    output_range=(0, 255),
    boundary_control=True,
    strict=False,
):
    rgb = np.broadcast_to(_unit(image) * 255, (*image.shape[:2], 3))
    y = rgb @ [0.114, 0.587, 0.299]
    level = np.floor(y + 0.5005).astype(int)
    if image.dtype == np.uint8:
        y = level
    p = np.pad(rgb, [(1, 1), (1, 1), (0, 0)], mode="reflect")
    laplacian = p[:-2, 1:-1] + p[2:, 1:-1] + p[1:-1, :-2] + p[1:-1, 2:] - 4 * rgb
    salient = np.abs(laplacian).sum(axis=2) > edge_threshold + 0.001
    h = np.bincount(level.ravel(), minlength=256)
    h_v = np.bincount(level[salient], minlength=256)
    h_w = np.array([h[k] if focus[0] <= k <= focus[1] else 0 for k in range(256)])
    occupied = np.flatnonzero(h)

    def curve(scale, low, high):
        h_0 = h + scale * (focus_weight * h_w + edge_weight * h_v)
        total = np.cumsum(np.minimum(255 * h_0 / h_0.sum(), max_step))
        return np.interp(total, total[occupied[[0, -1]]], [low, high])

    def moved(t):
        return rgb + (np.interp(y, range(256), t) - y)[..., None]

    low, high = output_range
    for scale in (1, 0.5, 0.25, 0.125, 0.0625, 0):
        distinct = len(np.unique(np.rint(curve(scale, low, high)[occupied])))
        if not (len(occupied) < 64 and distinct < 0.7 * len(occupied)):
            break
    if boundary_control:
        a, b = np.percentile(moved(curve(scale, low, high)), [0.5, 99.5])
        most = 0.15 * (high - low)
        low, high = low + np.clip(low - a, 0, most), high - np.clip(b - high, 0, most)
    t = np.interp(y, range(256), curve(scale, low, high))[..., None]
    chroma = rgb - y[..., None]
    most = chroma.max(axis=2, keepdims=True)
    room = 1 + (output_range[1] - 1 - t - most) / (1.5 * most + 1)
    gain = np.minimum((t - output_range[0] + 3) / (y[..., None] + 4), room).clip(
        1, 1 if strict else 6
    )
    result = (t + gain * chroma) / 255
    return _like(result if image.ndim == 3 else result[..., 0], image)
