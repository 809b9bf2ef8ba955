"""Names in a plot, in any script."""

import contextlib
import functools


def legible(name: str) -> tuple[str, list[str]]:
    """`name`, and font families that can draw it. A character that none has is escaped."""
    from matplotlib import font_manager, rcParams

    families = list(rcParams["font.family"])
    default = font_manager.findfont(font_manager.FontProperties())
    missing = set(map(ord, name)) - _characters(default)
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: font.name)
    for font in fonts if missing else ():
        # "Last Resort" has a box for every character.
        if font.style == "normal" and font.weight == 400 and "Last" not in font.name:  # noqa: SIM102
            if found := missing & _characters(font.fname):
                families.append(font.name)
                missing -= found
    spelled = (c.encode("unicode_escape").decode() if ord(c) in missing else c for c in name)
    return "".join(spelled), families


@functools.cache
def _characters(path: str) -> frozenset[int]:
    from matplotlib import font_manager

    with contextlib.suppress(OSError, RuntimeError):
        return frozenset(font_manager.get_font(path).get_charmap())
    return frozenset()
