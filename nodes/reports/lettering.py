"""Names in a figure, in whatever script they are written."""

from contextlib import suppress

from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

_LONGEST = 70  # characters


def lettered(text: str) -> tuple[str, FontProperties]:
    """A title, and the fonts that draw it. A letter that no font has becomes its code."""
    text = "".join(letter if letter.isprintable() else "?" for letter in text[:_LONGEST])
    bold = FontProperties(weight="bold", size="large")
    if not _missing(set(text), bold):
        return text, bold
    plain = (f.name for f in fontManager.ttflist if (f.weight, f.style) == (400, "normal"))
    families, missing = list[str](), set(text)
    for name in dict.fromkeys([get_font(findfont(bold)).family_name, *plain]):
        if missing and "Last Resort" not in name:  # which has a box for every letter
            with suppress(OSError, RuntimeError):  # removed since Matplotlib listed it
                if (left := _missing(missing, FontProperties([name]))) != missing:
                    families, missing = [*families, name], left
    spelt = "".join(ascii(letter)[1:-1] if letter in missing else letter for letter in text)
    return spelt, FontProperties([*bold.get_family(), *families], size="large")


def _missing(letters: set[str], properties: FontProperties) -> set[str]:
    font = get_font(findfont(properties))
    return {letter for letter in letters if not font.get_char_index(ord(letter))}
