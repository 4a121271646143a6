"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import os
import uuid
import warnings
from pathlib import Path

from swarm_gym.core.errors import ScenarioError, ScenarioWarning
from swarm_gym.core.limits import MAX_FILE_BYTES

PathLike = str | os.PathLike[str]

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: PathLike) -> bytes:
    """A file's content, or a `ScenarioError` that says why it cannot be had."""
    too_large = f"{path}: the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB"
    try:
        if (size := Path(path).stat().st_size) > MAX_FILE_BYTES:
            raise ScenarioError(too_large)
        with Path(path).open("rb") as file:
            content = file.read() if size else file.read(MAX_FILE_BYTES + 1)  # A pipe states no size.
    except OSError as error:
        raise ScenarioError(f"{path}: cannot read the file: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise ScenarioError(too_large)
    return content


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """A text file's content with newlines as `\\n`."""
    return decode(read_bytes(path), path, encoding)


def decode(content: bytes, path: PathLike, encoding: str | None = None) -> str:
    """Decode by the file's own marks, else as `encoding`, else as UTF-8, else as Windows-1252."""
    chosen = _marked_encoding(content) or encoding
    try:
        text = content.decode(chosen or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if chosen:
            raise ScenarioError(f"{path}: line {line}: the text is not valid {chosen}") from None
        text, reading = _decode_unknown(content)
        warnings.warn(
            f"{path}: line {line} is not UTF-8, so {reading} read as Windows-1252; "
            "if names look wrong, give --encoding or save it as UTF-8",
            ScenarioWarning,
            stacklevel=2,
        )
    except (LookupError, ValueError):
        raise ScenarioError(f"{path}: {encoding!r} is not a known text encoding") from None
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


# Python's codec rejects five bytes that Windows itself maps to control characters.
_WINDOWS_1252 = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))


def _decode_unknown(content: bytes) -> tuple[str, str]:
    """The text, and which part of it was taken for Windows-1252. UTF-8 may have had a word pasted in."""
    valid = content.decode(errors="ignore")
    stray_bytes = len(content) - len(valid.encode())
    if len(valid) - len(valid.encode("ascii", "ignore")) <= stray_bytes:
        return codecs.charmap_decode(content, "strict", _WINDOWS_1252)[0], "the file was"
    strays = {0xDC00 + code: _WINDOWS_1252[code] for code in range(128, 256)}
    return content.decode(errors="surrogateescape").translate(strays), "its stray bytes were"


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of its first Latin letters.
    zeros = [byte == 0 for byte in content[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    if zeros == [True, False, True, False]:
        return "utf-16-be"
    return None


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace the file in one step, so that a crash leaves the old content or the new."""
    destination = Path(path).resolve()
    scratch = destination.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        if destination.exists() and not destination.is_file():
            raise ScenarioError(f"{path}: cannot write the file: it is a folder or a device")
        nearest = next(parent for parent in destination.parents if parent.exists())
        if not nearest.is_dir():
            raise ScenarioError(f"{path}: cannot write the file: {nearest} is not a folder")
        destination.parent.mkdir(parents=True, exist_ok=True)
        try:
            with scratch.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(destination)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise ScenarioError(f"{path}: cannot write the file: {error.strerror}") from None
