"""Turns what `./dev bench` prints into docs/performance.svg: chart.py <FIGURES >CHART."""

import math
import re
import sys

LEFT, WIDTH, TOP, ROW, BAR = 270, 460, 34, 36, 12
LEAST, MOST = 0.5, 100
PACES = {"back to back": "#1f6fb2", "after idle gaps": "#e69f00"}


def x_of(ratio):
    return round(LEFT + WIDTH * math.log(ratio / LEAST) / math.log(MOST / LEAST), 1)


def text(x, y, words, anchor="start"):
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{words}</text>'


def box(left, right, y, height, colour):
    return (f'<rect x="{min(left, right):g}" y="{y}" width="{abs(right - left):g}" height="{height}" '
            f'fill="{colour}"/>')


def read(lines):
    """Returns {label: a ratio for each pace}."""
    rows, case = {}, None
    for line in lines:
        if title := re.match(r"(\S+): ", line):
            case = title[1]
        elif peer := re.match(r" {4}(\S+) .* ms +([\d.]+) times as fast \(target", line):
            rows.setdefault(f"{case}, against {peer[1]}", []).append(float(peer[2]))
    return {row: ratios for row, ratios in rows.items() if len(ratios) == len(PACES)}


def draw(rows):
    bottom = TOP + ROW * len(rows)
    parts = [box(0, LEFT + WIDTH + 30, 0, bottom + 42, "#fff")]
    for i, (pace, colour) in enumerate(PACES.items()):
        x = LEFT + 130 * i
        parts += [box(x, x + BAR, 10, BAR, colour), text(x + 18, 21, pace)]
    for tick in (1, 2, 5, 10, 20, 50, 100):
        parts += [box(x_of(tick), x_of(tick) + 1, TOP, bottom - TOP, "#ddd"),
                  text(x_of(tick), bottom + 16, tick, "middle")]
    parts.append(text(LEFT + WIDTH // 2, bottom + 34, "times as fast, by medians", "middle"))

    for i, (label, ratios) in enumerate(rows.items()):
        y = TOP + ROW * i + 5
        parts.append(text(LEFT - 8, y + BAR + 4, label, "end"))
        for j, (ratio, colour) in enumerate(zip(ratios, PACES.values())):
            parts += [box(x_of(1), x_of(ratio), y + j * BAR, BAR - 1, colour),
                      text(x_of(max(ratio, 1)) + 6, y + j * BAR + 10, f"{ratio:.1f}")]
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" width="{LEFT + WIDTH + 30}" '
                      f'height="{bottom + 42}" font-family="sans-serif" font-size="12">', *parts, "</svg>\n"])


if __name__ == "__main__":
    sys.stdout.write(draw(read(sys.stdin)))
