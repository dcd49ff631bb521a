"""The review page's chart of a series: mean brightness by frame, before and after."""

import math

from enhance.review.markup import counted, text

_MAX_POINTS = 600
_WIDTH, _HEIGHT = 1000, 200


class Chart:
    """One folder's brightness chart. It samples a long series, as averaging would hide flicker."""

    def __init__(self, folder: str) -> None:
        self._folder, self._count, self._frames_per_point = text(folder or "."), 0, 1
        self._points: dict[int, tuple[int, float, float]] = {}

    def add(self, frame: int, before: float, after: float) -> None:
        if not math.isfinite(before + after):
            return
        self._count += 1
        self._keep_if_first_in_bucket((frame, before, after))
        while len(self._points) > _MAX_POINTS:
            points, self._points = self._points, {}
            self._frames_per_point *= 2
            for point in points.values():
                self._keep_if_first_in_bucket(point)

    def _keep_if_first_in_bucket(self, point: tuple[int, float, float]) -> None:
        bucket = point[0] // self._frames_per_point
        self._points[bucket] = min(point, self._points.get(bucket, point))

    def html(self) -> str:
        if not self._points:
            return ""
        points = sorted(self._points.values())
        first, last = points[0][0], points[-1][0]
        top = max(math.ceil(10 * max(max(point[1:]) for point in points)), 1) / 10
        paths = ""
        for column, name in (1, "before"), (2, "after"):
            steps = []
            for point in points:
                x = _WIDTH * ((point[0] - first) / (last - first) if last > first else 0.5)
                xy = f"{x:.1f} {_HEIGHT * (1 - point[column] / top):.1f}"
                joined = point[0] // self._frames_per_point - 1 in self._points
                steps.append(f"L{xy}" if joined else f"M{xy}h0")  # A lone frame is a dot.
            paths += f'<path class="{name}" d="{"".join(steps)}"/>'
        thinned = f", one in {self._frames_per_point:,} drawn" * (self._frames_per_point > 1)
        return (
            f'<figure class="chart"><figcaption><h3>{self._folder}</h3>'
            f"<span>{counted(self._count, 'frame')}{thinned}</span>"
            '<span class="key before">before</span><span class="key after">after</span>'
            f'</figcaption><div class="y"><span>{top:.0%}</span><span>{top / 2:.0%}</span>'
            f'<span>0%</span></div><svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" '
            'preserveAspectRatio="none" aria-label="Mean brightness by frame, before and after">'
            f'<path class="grid" d="M0 0H{_WIDTH}M0 {_HEIGHT // 2}H{_WIDTH}M0 {_HEIGHT}H{_WIDTH}"/>'
            f'{paths}</svg><div class="x"><span>frame {first + 1:,}</span>'
            f"<span>frame {last + 1:,}</span></div></figure>\n"
        )
