"""Text files, however a program saved them."""

from pathlib import Path


def read_text(path: Path) -> str:
    """Decode a file as Unix or Windows programs write it."""
    content = path.read_bytes()
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return content.decode("utf-16", errors="replace")
    if content[1:2] == b"\0":  # UTF-16 without its mark.
        return content.decode("utf-16-le", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
