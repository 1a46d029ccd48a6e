"""Escapes the control characters in users' text, so that it cannot act on a terminal."""


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
