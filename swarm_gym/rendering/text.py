"""Keeping users' text as text wherever it is shown."""


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey and a font cannot draw."""
    return "".join(letter if letter.isprintable() else _escaped(letter) for letter in text)


def spreadsheet_safe(text: str) -> str:
    """Quote a CSV cell that a spreadsheet would run as a formula."""
    if text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{text}"
    return text


def _escaped(letter: str) -> str:
    return letter.encode("unicode_escape").decode()
