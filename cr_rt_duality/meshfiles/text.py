"""Text as editors save it, and as meshio needs it."""

import codecs
import contextlib
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path


def decode(data: bytes) -> str:
    """Text with Unix line ends, whichever editor saved it."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            warnings.warn(
                "the mesh file is not UTF-8; names are read as Windows-1252", stacklevel=1
            )
            text = data.decode("cp1252", errors="replace")
    lines = (line.strip() for line in re.split(r"\r\n?|\n", text.replace("\t", " ")))
    return "".join(f"{line}\n" for line in lines if line.strip("\x1a"))


@contextlib.contextmanager
def scratch_file(data: bytes | str, suffix: str) -> Iterator[str]:
    """The path of a temporary file with these contents, since meshio reads only files."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh" + suffix)
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        yield str(path)
