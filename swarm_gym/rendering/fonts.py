"""Users' text in Matplotlib, whose default font lacks whole scripts such as Chinese."""

from functools import cache
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.ft2font import FT2Font


def text_style(text: str) -> dict[str, Any]:
    """Keywords that draw text as it is: never as a formula, and in installed fonts that have its letters."""
    families = list(rcParams["font.family"])
    missing = {ord(letter) for letter in text if not letter.isascii()}
    if missing:
        missing -= _letters(font_manager.findfont(font_manager.FontProperties()))
    for font in font_manager.fontManager.ttflist:
        if not missing:
            break
        is_regular = font.style == "normal" and font.weight == 400
        # Matplotlib's own last resort has a placeholder for every letter.
        if not is_regular or font.name.startswith("Last Resort"):
            continue
        if not missing.isdisjoint(_letters(font.fname)):
            families.append(font.name)
            missing -= _letters(font.fname)
    return {"parse_math": False, "fontfamily": families}


@cache
def _letters(font_file: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(font_file).get_charmap())
    except (OSError, RuntimeError):  # Matplotlib's list of fonts outlives their files.
        return frozenset()
