"""The page's downloads for spreadsheets, in which no value can turn into a formula."""

import asyncio
import codecs
import io
import re
import zipfile
from collections.abc import Sequence
from contextlib import aclosing
from html import escape

from federator.errors import NotWritable
from federator.execution.results.answer import Answer
from federator.execution.results.formats import Chunks, ResultsFormat
from federator.server.page.answers import table_of
from federator.terms import XSD, blank_label, is_blank, is_literal, literal_parts, unescape

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_CELL, _MOST_DIGITS = 1_048_576, 16_384, 32_767, 15
_ROWS_PER_TURN = 500
_NUMERIC = re.compile(
    rf"{re.escape(XSD)}(decimal|double|float|(\w*I|i)nteger|(unsigned)?(?i:long|int|short|byte))"
)
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")
_MAY_BE_FORMULA = re.compile(r"[\t\r\n]|[\s\x00]*[=+\-@＝＋－＠]")
# A workbook writes these as _x0001_, so text that looks like that is escaped too.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")

_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATION = f"{_SCHEMAS}/officeDocument/2006/relationships"
_RELATIONS = f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">%s</Relationships>'
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_TEXT_STYLE, _TITLE_STYLE = 1, 2
_PARTS = {
    "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
    '<Default Extension="rels" '
    'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
    f'<Override PartName="/xl/workbook.xml" ContentType="{_TYPE}.sheet.main+xml"/>'
    f'<Override PartName="/xl/worksheets/sheet1.xml" ContentType="{_TYPE}.worksheet+xml"/>'
    f'<Override PartName="/xl/styles.xml" ContentType="{_TYPE}.styles+xml"/></Types>',
    "_rels/.rels": _RELATIONS
    % f'<Relationship Id="book" Type="{_RELATION}/officeDocument" Target="xl/workbook.xml"/>',
    "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_RELATION}"><sheets>'
    '<sheet name="Answer" sheetId="1" r:id="sheet"/></sheets></workbook>',
    "xl/_rels/workbook.xml.rels": _RELATIONS
    % (
        f'<Relationship Id="sheet" Type="{_RELATION}/worksheet" Target="worksheets/sheet1.xml"/>'
        f'<Relationship Id="styles" Type="{_RELATION}/styles" Target="styles.xml"/>'
    ),
    # Number format 49 is Text: such a cell stays text even after it is edited.
    "xl/styles.xml": f'<styleSheet {_MAIN}><fonts><font><sz val="11"/><name val="Calibri"/></font>'
    '<font><b/><sz val="11"/><name val="Calibri"/></font></fonts><fills>'
    '<fill><patternFill patternType="none"/></fill>'
    '<fill><patternFill patternType="gray125"/></fill></fills>'
    '<borders><border/></borders><cellStyleXfs><xf/></cellStyleXfs><cellXfs><xf xfId="0"/>'
    '<xf xfId="0" numFmtId="49" applyNumberFormat="1"/><xf xfId="0" fontId="1" applyFont="1"/>'
    '</cellXfs><cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
    "</styleSheet>",
}
_SHEET_HEAD = (
    f'<worksheet {_MAIN}><sheetViews><sheetView workbookViewId="0">'
    '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView>'
    '</sheetViews><sheetFormatPr defaultColWidth="32" defaultRowHeight="15"/><sheetData>'
)


async def _workbook(answer: Answer) -> Chunks:
    """An XLSX file. It is sent only once it is whole, so that a refusal can say why."""
    (columns, batches), file, count = table_of(answer), io.BytesIO(), 1
    _require(len(columns), _MOST_COLUMNS, "columns")
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in _PARTS.items():
            archive.writestr(name, content)
        with archive.open("xl/worksheets/sheet1.xml", "w") as sheet:
            titles = [_text_cell(name.lstrip("?"), _TITLE_STYLE) for name in columns]
            size = sheet.write(f"{_SHEET_HEAD}<row>{''.join(titles)}</row>".encode())
            async with aclosing(batches):
                async for rows in batches:
                    _require(count := count + len(rows), _MOST_ROWS, "rows")
                    before = file.tell()
                    for start in range(0, len(rows), _ROWS_PER_TURN):
                        xml = "".join(map(_sheet_row, rows[start : start + _ROWS_PER_TURN]))
                        size += sheet.write(xml.encode())
                        _require(size, zipfile.ZIP64_LIMIT // 2, "bytes")
                        await asyncio.sleep(0)
                    answer.context.hold_bytes(file.tell() - before)
            sheet.write(b"</sheetData></worksheet>")
    yield file.getvalue()


def _sheet_row(row: Sequence[str]) -> str:
    cells = [
        f"<c><v>{text}</v></c>" if is_number else _text_cell(text, _TEXT_STYLE) if text else "<c/>"
        for text, is_number in map(_value, row)
    ]
    return f"<row>{''.join(cells)}</row>"


def _text_cell(text: str, style: int) -> str:
    _require(len(text.encode("utf-16-le")) // 2, _LONGEST_CELL, "characters in a cell")
    text = escape(_ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", text), quote=False)
    return f'<c t="inlineStr" s="{style}"><is><t xml:space="preserve">{text}</t></is></c>'


def _require(count: int, most: int, what: str) -> None:
    if count > most:
        raise NotWritable(f"a workbook holds at most {most:,} {what}: download CSV instead")


async def _guarded_csv(answer: Answer) -> Chunks:
    """CSV with a byte-order mark, and an apostrophe before text that could start a formula."""

    def field(term: str) -> str:
        text, is_number = _value(term)
        if is_number or not text:
            return text
        guard = "'" if _MAY_BE_FORMULA.match(text) else ""
        return '"' + guard + text.replace('"', '""') + '"'

    columns, batches = table_of(answer)
    yield codecs.BOM_UTF8 + ",".join(name.lstrip("?") for name in columns).encode() + b"\r\n"
    async with aclosing(batches):
        async for rows in batches:
            yield "".join([",".join(map(field, row)) + "\r\n" for row in rows]).encode()
            await asyncio.sleep(0)


def _value(term: str) -> tuple[str, bool]:
    """A term's text, and whether it is a number that a spreadsheet holds with all its digits."""
    if not is_literal(term):
        return f"_:{blank_label(term)}" if is_blank(term) else unescape(term[1:-1]), False
    text, datatype, _ = literal_parts(term)
    number = _NUMERIC.fullmatch(datatype) and _NUMBER.fullmatch(text)
    if not number:
        return text, False
    is_floating = datatype.endswith(("double", "float"))
    return text, is_floating or len(number[1].replace(".", "").lstrip("0")) <= _MOST_DIGITS


SPREADSHEET_FORMATS = {
    "xlsx": ResultsFormat(f"{_TYPE}.sheet", _workbook, None),
    "csv": ResultsFormat("text/csv", _guarded_csv, None),
}
