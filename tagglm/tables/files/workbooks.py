"""The cells of a workbook's sheets, as the text that a CSV file of each would have."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from tagglm.tables.cell_text import UNCALCULATED, cell_text
from tagglm.tables.files.limits import CELL_BYTES, column_number, require_compact, require_small
from tagglm.tables.files.other_files import reading_as

# A workbook's XML is about so many times as long as the same table in CSV.
_XML = 6
_FILLED = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>(?!</)""")
_ERROR = re.compile(rb"""<c\s(?=[^>]*\bt="e")[^>]*?\br="([A-Z]+)(\d+)"[^>]*>(?:<f[^>]*/>|<f.*?</f>)?<v>([^<]*)""")
_NO_VALUE = re.compile(
    rb"""<c\s(?![^>]*\bt="str")[^>]*?\br="([A-Z]+)(\d+)"[^>]*>(?:<f[^>]*/>|<f[^<]*</f>)(?:<v ?/>|<v></v>)?</c>"""
)
_ODS_PART = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^>]*)>")
_ODS_REPEATS = re.compile(rb'number-(?:rows|columns)-repeated="(\d+)"')
_DECIMAL = {mark: re.compile(rf"-?\d+[{mark}](?:\d\d?|\d{{4,}})") for mark in ".,"}


class Workbook:
    """An open workbook, with the names of its `sheets`, and `from_1904` true if its dates count from that year."""

    def __init__(self, path: Path, max_megabytes: float) -> None:
        from python_calamine import CalamineWorkbook

        self._path, self._limit = path, max_megabytes
        self._parts: dict[str, str] = {}
        self.from_1904 = False
        with reading_as(path, "a workbook"):
            if zipfile.is_zipfile(path):
                with zipfile.ZipFile(path) as archive:
                    self._look_inside(archive)
            with path.open("rb") as file:
                self._book = CalamineWorkbook.from_filelike(file)
        self.sheets: list[str] = self._book.sheet_names

    def _look_inside(self, archive: zipfile.ZipFile) -> None:
        require_small(self._path, sum(part.file_size for part in archive.infolist()) / _XML, self._limit)
        if "content.xml" in archive.namelist():
            for rows, columns, filled in _ods_extents(archive.read("content.xml")):
                require_compact(str(self._path), rows, columns, filled)
                require_small(self._path, filled * CELL_BYTES, self._limit)
        if {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
            links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
            targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
            for node in ElementTree.fromstring(archive.read("xl/workbook.xml")).iter():
                self.from_1904 |= node.get("date1904") in ("1", "true")
                for name, key in node.items():
                    if name.endswith("}id") and node.tag.endswith("}sheet"):
                        self._parts[node.get("name", "")] = posixpath.normpath(targets[key]).lstrip("/")

    def _unread_cells(self, name: str, source: str) -> list[tuple[int, int, str]]:
        """Find the cells that the library would leave blank: errors such as #REF!, and formulas saved with no value."""
        if name not in self._parts:
            return []
        with zipfile.ZipFile(self._path) as archive:
            xml = archive.read(self._parts[name])
        if cells := _FILLED.findall(xml):
            letters, rows = zip(*cells, strict=True)
            last = max(column_number(column.decode()) for column in set(letters))
            require_compact(source, max(map(int, set(rows))), last, len(cells))
        unread = _ERROR.findall(xml) if b't="e"' in xml else []
        unread += [(*cell, UNCALCULATED.encode()) for cell in _NO_VALUE.findall(xml)] if b"<f" in xml else []
        return [(int(row) - 1, column_number(column.decode()) - 1, text.decode()) for column, row, text in unread]

    def rows(self, name: str, source: str) -> tuple[list[list[str]], str]:
        """A sheet's cells, and the decimal mark of its numbers: a point, unless numbers typed as text have commas."""
        with reading_as(self._path, "a workbook"):
            unread, sheet = self._unread_cells(name, source), self._book.get_sheet_by_name(name)
            require_small(self._path, (sheet.total_height + 1) * (sheet.total_width + 1) * CELL_BYTES, self._limit)
            cells: list[list[Any]] = sheet.to_python(skip_empty_area=False)
            merged = sheet.merged_cell_ranges or []
        for (top, left), (bottom, _) in merged:
            for row in cells[top + 1 : bottom + 1] if cells and left < len(cells[0]) else []:
                row[left] = cells[top][left]
        for i, k, text in unread:
            cells += [[] for _ in range(len(cells), i + 1)]
            cells[i] += [""] * (k + 1 - len(cells[i]))
            cells[i][k] = text
        typed = {cell for row in cells for cell in row if type(cell) is str}
        marks = [mark for mark, form in _DECIMAL.items() if any(map(form.fullmatch, typed))]
        if marks == [","]:
            cells = [[cell_text(x).replace(".", ",") if type(x) is float else x for x in row] for row in cells]
        width = max(map(len, cells), default=0)
        return [[*map(cell_text, row), *[""] * (width - len(row))] for row in cells], "," if marks == [","] else "."


def _ods_extents(xml: bytes) -> Iterator[tuple[int, int, int]]:
    """The last row and column that hold anything in each sheet of an OpenDocument file, and how many cells do."""
    row = column = repeats = last_row = last_column = filled = 0
    for kind, attributes in _ODS_PART.findall(xml):
        count = int(repeated[1]) if (repeated := _ODS_REPEATS.search(attributes)) else 1
        if kind == b"table":
            yield last_row, last_column, filled
            row = last_row = last_column = filled = 0
        elif kind == b"table-row":
            row, column, repeats = row + count, 0, count
        else:
            column += count
            if b"value-type" in attributes:
                last_row, last_column, filled = row, max(last_column, column), filled + count * repeats
    yield last_row, last_column, filled
