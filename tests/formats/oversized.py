"""For each stated limit: the reader, input just past the limit or far past it, and the message."""

import io
import zipfile

import openpyxl

_HEADER = "source,destination,rate,deadline\n"
_WORKBOOK_HEADER = b'<row r="1">%s</row>' % b"".join(
    b'<c t="str"><v>%s</v></c>' % word for word in _HEADER.encode().split(b",")
)
_ROW = "h1,h2,1Mbps,1ms\n"


def _names(count):
    return ",".join(f"n{number}" for number in range(count))


def _aliases():
    lines = (f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12))
    return "a0: &a0 [x]\n" + "".join(lines)


def _workbook(rows):
    openpyxl.Workbook().save(clean := io.BytesIO())
    with zipfile.ZipFile(
        content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as new:
        for name in (old := zipfile.ZipFile(clean)).namelist():
            new.writestr(
                name,
                old.read(name)
                .replace(b"<sheetData>", b"<sheetData>" + rows)
                .replace(b"<sheetData/>", rows),
            )
    return content.getvalue()


OVERSIZED = {
    "network file": ("check", lambda: "#" * 8_000_001, "8MB"),
    "nesting": ("check", lambda: "[" * 4_000_000, "20 levels"),
    "aliases": ("check", _aliases, "500,000 values"),
    "aliases of long text": ("import", lambda: f"[&a {'x' * 10**6}{', *a' * 10**5}]", "500,000"),
    "one long number": ("check", lambda: "{a: 1" + ",1" * 200_000 + "}", "repeated"),
    "values": ("check", lambda: "[" + "a," * 3_000_000, "500,000 values"),
    "switches": (
        "check",
        lambda: f"switches: [{_names(10_001)}]\nhosts:\nlinks:",
        "10,000 switches",
    ),
    "hosts": ("check", lambda: f"switches:\nhosts: [{_names(20_001)}]\nlinks:", "20,000 hosts"),
    "links": (
        "check",
        lambda: "switches:\nhosts:\nlinks:\n" + "- [a, b]\n" * 50_001,
        "50,000 links",
    ),
    "table file": ("table", lambda: "," * 50_000_001, "50MB"),
    "table lines": ("table", lambda: _HEADER + _ROW * 500_000, "500,000 lines"),
    "line length": ("table", lambda: _HEADER + "," * 40_000_000 + "a", "100,000 characters"),
    "columns": ("table", lambda: _HEADER[:-1] + ",#" * 200, "200 columns"),
    "destinations": (
        "table",
        lambda: _HEADER + _ROW.replace("h2", "h2 " * 1001),
        "1000 destinations",
    ),
    "problems": ("table", lambda: _HEADER + "h1,h2,5,5\n" * 400_000, "after 100 problems"),
    "workbook size": ("table", lambda: _workbook(b" " * 100_000_001), "100MB"),
    "workbook rows": ("table", lambda: _workbook(b"<row />" * 500_001), "500,000 lines"),
    "workbook row number": (
        "table",
        lambda: _workbook(_WORKBOOK_HEADER + b'<row r="999999999"/>'),
        "500,000 lines",
    ),
    "topology file": ("import", lambda: "#" * 20_000_001, "20MB"),
    "GraphML nesting": ("import", lambda: "<graphml>" * 100_000, "50 levels"),
    "GraphML values": ("import", lambda: "<graphml>" + "<a/>" * 500_000, "500,000 values"),
    "GML nesting": ("import", lambda: "graph [" * 1_000_000, "20 levels"),
    "GML values": ("import", lambda: "graph [" + "a 1 " * 4_000_000, "500,000 values"),
    "JSON nesting": ("import", lambda: '{"a":' * 1_000_000, "20 levels"),
    "nodes": ("import", lambda: _names(10_001).replace(",", " a\n"), "10,000 nodes"),
    "edges": ("import", lambda: "a b\n" * 400_000, "40,000 links"),
    "SNDlib links": ("import", lambda: "LINKS (\n" + "l ( a b )\n" * 400_000, "40,000 links"),
}


def write_oversized(name, path):
    """Gives the arguments of the command that reads it, and what its message must hold."""
    reader, make, message = OVERSIZED[name]
    content = make()
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return ["check", "ring:3", str(path)] if reader == "table" else [reader, str(path)], message
