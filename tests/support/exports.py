"""One market, written in the shapes and formats that platforms export."""

import csv
import datetime
import io
import random
import zipfile
from xml.sax.saxutils import escape

START = datetime.datetime(2026, 3, 14, 8)


def moment(seconds):
    return START + datetime.timedelta(seconds=seconds)


def as_csv(rows, header=True, **dialect):
    text = io.StringIO()
    writer = csv.DictWriter(text, list({key: 0 for row in rows for key in row}), **dialect)
    if header:
        writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def place(draw):
    return round(draw.gauss(41.9, 0.01), 5), round(draw.gauss(-87.65, 0.01), 5)


def agents(count=400, seed=1):
    """Rows under Matcher's own names. No two times are equal."""
    draw = random.Random(seed)
    rows = []
    for number in range(count):
        arrival = number + draw.randrange(1, 120) * 0.008
        side = draw.choice(["buyer", "seller"])
        lat, lon = place(draw)
        rows.append({
            "id": f"a{number}", "side": side, "arrival_time": moment(arrival),
            "departure_time": moment(arrival + draw.randrange(1, 60) + 0.001 * (1 + number % 7)),
            "outcome": draw.choice(["matched", "matched", "abandoned", "expired"]),
            "lat": lat, "lon": lon,
            "value": round(draw.uniform(5, 20), 2) if side == "buyer" else 0})
    return rows


def trips(count=400, seed=1):
    draw = random.Random(seed)
    return [{"start": moment(2 * number), "end": moment(2 * (number + draw.randrange(5, 40)) + 1),
             "from": place(draw), "to": place(draw), "fare": round(draw.uniform(5, 20), 2)}
            for number in range(count)]


def agents_of_trips(rows):
    return [{"id": f"{side[0]}{line}", "side": side, "arrival_time": trip[time],
             "lat": trip[where][0], "lon": trip[where][1], "value": value,
             "excludes": f"s{line}" if side == "buyer" else ""}
            for line, trip in enumerate(rows, 2)
            for side, time, where, value in [("buyer", "start", "from", trip["fare"]),
                                             ("seller", "end", "to", 0)]]


def events(rows, words):
    """`words` has the file's word for "arrived" and for each outcome."""
    starts = [{"at": row["arrival_time"], "ref": row["id"], "what": words["arrived"],
               **{key: row[key] for key in ("side", "lat", "lon", "value")}} for row in rows]
    ends = [{"at": row["departure_time"], "ref": row["id"], "what": words[row["outcome"]]}
            for row in rows]
    return sorted(starts + ends, key=lambda event: event["at"])


def zipped(files):
    contents = io.BytesIO()
    with zipfile.ZipFile(contents, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return contents.getvalue()


def workbook(sheets, from_1904=False):
    """An .xlsx file of lists of rows, with shared strings and serial dates as Excel writes them."""
    strings = {}
    epoch = datetime.datetime(1904, 1, 1) if from_1904 else datetime.datetime(1899, 12, 30)

    def cell(reference, value):
        if isinstance(value, str):
            return f'<c r="{reference}" t="s"><v>{strings.setdefault(value, len(strings))}</v></c>'
        if isinstance(value, datetime.datetime):
            return f'<c r="{reference}" s="1"><v>{(value - epoch) / datetime.timedelta(1)}</v></c>'
        if isinstance(value, datetime.timedelta):
            return f'<c r="{reference}" s="2"><v>{value / datetime.timedelta(1)}</v></c>'
        return "" if value is None else f'<c r="{reference}" s="3"><v>{value:.17g}</v></c>'

    def row(number, values):
        cells = "".join(cell(f"{chr(65 + i)}{number}", value) for i, value in enumerate(values))
        return f'<row r="{number}">{cells}</row>' if cells else ""

    parts = {f"xl/worksheets/s{i}.xml": "<worksheet><sheetData>{}</sheetData></worksheet>".format(
        "".join(row(number, values) for number, values in enumerate(rows, 1)))
        for i, rows in enumerate(sheets.values())}
    targets = [("worksheet", f"worksheets/s{i}.xml") for i in range(len(sheets))]
    targets += [("sharedStrings", "/xl/sharedStrings.xml"), ("styles", "styles.xml")]
    return zipped({
        **parts,
        "xl/workbook.xml":
            f'<workbook xmlns:r="r"><workbookPr date1904="{int(from_1904)}"/><sheets>'
            + "".join(f'<sheet name="{name}" r:id="r{i}"/>' for i, name in enumerate(sheets))
            + "</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": "<Relationships>" + "".join(
            f'<Relationship Id="r{i}" Type="x/{kind}" Target="{path}"/>'
            for i, (kind, path) in enumerate(targets)) + "</Relationships>",
        "xl/styles.xml":
            '<styleSheet><numFmts><numFmt numFmtId="164" formatCode="[h]:mm:ss"/>'
            '<numFmt numFmtId="165" formatCode="[Red]0.00&quot; days&quot;"/></numFmts>'
            '<cellStyleXfs><xf numFmtId="14"/></cellStyleXfs><cellXfs><xf numFmtId="0"/>'
            '<xf numFmtId="22"/><xf numFmtId="164"/><xf numFmtId="165"/></cellXfs></styleSheet>',
        "xl/sharedStrings.xml": "<sst>" + "".join(
            f"<si><r><t>{escape(text[:1])}</t></r><r><t>{escape(text[1:])}</t></r>"
            "<rPh><t>x</t></rPh></si>" for text in strings) + "</sst>"})


def sheet(rows):
    return [list(rows[0]), *(list(row.values()) for row in rows)]
