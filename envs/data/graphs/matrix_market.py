"""Matrix Market: an adjacency matrix, listed by entry or in full. SciPy parses it."""

import io
import re

from repgym.envs.data.formats import SIGNATURES
from repgym.envs.data.graphs.listing import Listing, check_size, count_in
from repgym.envs.data.overlay import Overlay
from repgym.envs.errors import quote, suggest
from repgym.envs.files.text import TextFile

BANNER_WORDS = (
    ("matrix",),
    ("coordinate", "array"),
    ("pattern", "real", "double", "integer", "unsigned-integer", "complex"),
    ("general", "symmetric", "skew-symmetric", "hermitian"),
)
ENTRY = re.compile(r"^[ \t]*+[^%#\s].*", re.MULTILINE)
NO_ENTRY = re.compile(r"\n[ \t]*+(?:[%#].*)?(?=\n)")
VALUE = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
ROWS_AT_ONCE = 2**16


def overlay_file(overlay: Overlay) -> bytes:
    """Write an overlay as Matrix Market.

    Args:
        overlay: Any overlay.

    Returns:
        The bytes of a file that reads back as an equal one, isolated nodes included.
    """
    nodes, count = overlay.nodes, len(overlay.links)
    parts = [b"%%MatrixMarket matrix coordinate pattern symmetric\n"]
    parts.append(b"%d %d %d\n" % (nodes, nodes, count))
    for start in range(0, count, ROWS_AT_ONCE):
        # A symmetric matrix is stored as its lower triangle, counted from 1.
        rows = overlay.links[start : start + ROWS_AT_ONCE, ::-1] + 1
        parts.append(b"%d %d\n" * len(rows) % tuple(rows.ravel().tolist()))
    return b"".join(parts)


def read_matrix_market(file: TextFile) -> Listing:
    from scipy.io import mmread
    from scipy.sparse import coo_array

    storage, field, symmetry = _banner(file)
    size = ENTRY.search(file.text)
    line, fields = (file.line_at(size.start()), size[0].split()) if size else (None, [])
    sizes = [count for count in map(count_in, fields) if count is not None]
    if not (size and len(sizes) == len(fields) == (2 if storage == "array" else 3)):
        wanted = "rows and columns" if storage == "array" else "rows, columns and entries"
        raise file.error(
            line, f"expected the numbers of {wanted}, and found {quote(' '.join(fields))}."
        )
    nodes = sizes[0]
    if sizes[1] != nodes:
        shape = f"{nodes:,} rows and {sizes[1]:,} columns"
        raise file.error(line, f"the matrix has {shape}. That of a graph is square.")
    stored = {"general": nodes * nodes, "skew-symmetric": nodes * (nodes - 1) // 2}
    declared = stored.get(symmetry, nodes * (nodes + 1) // 2) if storage == "array" else sizes[2]
    check_size(file, line, nodes, declared)

    # SciPy refuses comments among the entries, and passes over what follows the values it needs.
    body = NO_ENTRY.sub("", file.text[size.end() :] + "\n")
    if (found := body.count("\n") - 1) != declared:
        cut = " It may be cut short." * (found < declared)
        raise file.error(
            line, f"{declared:,} entries are declared, and the file has {found:,}.{cut}"
        )
    # Some published pattern files give weights all the same.
    is_pattern = (
        field == "pattern" and storage != "array" and len(body[:200].split("\n")[1].split()) < 3
    )
    field = "pattern" if is_pattern else "complex" if field == "complex" else "real"
    parts = [] if storage == "array" else ["row", "column"]
    parts += ["value"] * {"pattern": 0, "real": 1, "complex": 2}[field]
    form = r"[ \t]++".join(VALUE if part == "value" else r"\d++" for part in parts)
    if wrong := re.compile(rf"\n(?![ \t]*+(?:{form}[ \t]*+$|[%#]|$))(.*)", re.M | re.A).search(
        file.text, size.end()
    ):
        cause = f"expected {quote(' '.join(parts))} as numbers, and found {quote(wrong[1])}."
        raise file.error(file.line_at(wrong.end()), cause)
    head = f"%%MatrixMarket matrix {storage} {field} {symmetry}\n{' '.join(map(str, sizes))}"
    try:
        matrix = coo_array(mmread(io.BytesIO((head + re.sub(r"\+(?<![eE]\+)", "", body)).encode())))
    except (ValueError, OverflowError) as failure:
        cause = re.sub(r"Line (\d+)", lambda match: f"entry {int(match[1]) - 2:,}", str(failure))
        raise file.error(
            None, f"{cause.rstrip('.')}. Rows and columns run from 1 to {nodes:,}."
        ) from None
    # SciPy mirrors the entries of a symmetric matrix.
    kept = (matrix.data != 0) & ((matrix.row >= matrix.col) | (symmetry == "general"))
    zeros = declared - int(kept.sum())
    notes = [f"Entries that are zero, and so not edges: {zeros:,}."] if zeros else []
    return Listing(nodes, matrix.row[kept], matrix.col[kept], None, symmetry == "general", notes)


def _banner(file: TextFile) -> list[str]:
    """The storage, the field and the symmetry."""
    if not (banner := SIGNATURES["Matrix Market"].search(file.text)):
        return ["coordinate", "pattern", "general"]
    words = [*banner[1].lower().split(), "", "", "", ""]
    for word, known in zip(words, BANNER_WORDS, strict=False):
        if word not in known:
            fault = f"has the unknown word {quote(word)}" if word else "is incomplete"
            raise file.error(
                file.line_at(banner.start()), f"the banner {fault}. {suggest(word, known)}"
            )
    return words[1:4]
