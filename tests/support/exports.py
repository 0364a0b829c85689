"""One market, written in the shapes and formats that platforms export."""

import csv
import dataclasses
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


@dataclasses.dataclass
class Export:
    files: dict  # By the flag that names each, which is empty for a whole log.
    clean: str
    clean_flags: list
    truths: list  # The answers to what the files leave open.
    utility: str


def compose(seed):
    """A market of trips, of requests alone or of two files, under random names and notations."""
    draw = random.Random(seed)
    kind = draw.choice(["trips", "trips", "requests", "two files"])
    clock = draw.choice(["stamp", "split", "both", "day", "epoch", "minutes", "slashes"])
    places = draw.choice(["none", "columns", "cell", "wkt", "flat"])
    spell = draw.choice([str, str.upper, lambda name: name.replace("_", " ").title()])
    first = draw.choice(["request", "created", "start", "order"])
    last = draw.choice(["drop", "end", "delivered", "completed"])
    origin, target = draw.choice([("pickup", "dropoff"), ("from", "to"), ("org", "des")])
    fare = draw.choice(["fare", "price", "order_total"])
    cancels = kind == "trips" and draw.random() < 0.5
    by_length = kind == "trips" and draw.random() < 0.3
    decoys = draw.sample(["hour", "tip", "payment", "passengers", "note"], draw.randrange(4))
    start = 3600 * draw.choice([0, 15])  # The later one passes midnight.

    def when(name, seconds):
        time = moment(start + seconds) - datetime.timedelta(days=10)
        stamp = {f"{name}_timestamp": time}
        split = {f"{name}_date": time.date(), f"{name}_time": time.time()}
        return {"stamp": stamp, "split": split, "both": stamp | split,
                "day": {f"{name}_day": time.day, f"{name}_time": time.time()},
                "epoch": {f"{name}_ts": (1773475200 + seconds) * 1000},
                "minutes": {f"{name}_time": seconds / 60},
                "slashes": {f"{name}_at": f"{time:%d/%m/%Y %H:%M:%S}"}}[clock]

    def where(name, lat, lon):
        x, y = round((lon + 87.7) * 8e4, 1), round((lat - 41.8) * 11e4, 1)
        return {"none": {}, "columns": {f"{name}_lat": lat, f"{name}_lng": lon},
                "cell": {name: f"{lat},{lon}"}, "wkt": {f"{name}_point": f"POINT ({lon} {lat})"},
                "flat": {f"{name}_x": x, f"{name}_y": y}}[places]

    def own(prefix, lat, lon):
        cells = where("", lat, lon) if places in ("none", "flat") else {"_lat": lat, "_lon": lon}
        return {prefix + key[1:]: cell for key, cell in cells.items()}

    rows, drivers, clean = [], [], []
    for number in range(150):
        asked = 30 * number + 15 * draw.randrange(2)  # Exact in minutes, so that ties stay ties.
        length = 15 * draw.randrange(8, 60)
        here, there, value = place(draw), place(draw), round(draw.uniform(15, 30), 2)
        served = not cancels or draw.random() < 0.7
        row = {"trip_id": f"T{number}", **when(first, asked), **where(origin, *here), fare: value}
        row |= {key: {"hour": moment(start + asked).hour, "tip": draw.randrange(3) / 2,
                      "payment": draw.choice(["card", "cash"]), "note": f"see #{number}, p. 2",
                      "passengers": draw.randrange(1, 5)}[key] for key in decoys}
        buyer = {"arrival_time": asked, **own("", *here), "value": value}
        if kind == "two files":
            rows.append(row)
            drivers.append({"driver": f"D{number}", **when("online", asked + length + 1),
                            **where("home", *there)})
            clean += [buyer | {"id": number, "side": "buyer"},
                      {"id": f"s{number}", "side": "seller", "arrival_time": asked + length + 1,
                       **own("", *there)}]
            continue
        end = where(target, *there)
        if kind == "trips":
            end |= {"duration": length / 60} if by_length else when(last, asked + length)
            buyer |= {"duration": length if served else "",
                      "outcome": "matched" if served else "abandoned"}
        rows.append(row | {key: cell if served else "" for key, cell in end.items()}
                    | ({"status": "Completed" if served else "Cancelled"} if cancels else {}))
        clean.append(buyer | own("end_", *there))
    if draw.random() < 0.3:
        numbers = [key for key, cell in rows[0].items() if isinstance(cell, float)
                   and not key.endswith(("time", "duration"))]
        rows.append({"trip_id": draw.choice(["Total", "Summe", ""]),
                     **{key: sum(row[key] or 0 for row in rows) for key in numbers}})

    def text(table):
        keys = list(table[0])
        if places != "cell":  # Only the order of two cells tells which is the start.
            draw.shuffle(keys)
        return as_csv([{spell(key): row.get(key, "") for key in keys} for row in table],
                      delimiter=draw.choice(",\t|"))

    unit = "m" if clock == "minutes" else "ms,m" if clock == "epoch" else "s,m"
    return Export(
        {"--buyers": text(rows), "--sellers": text(drivers)} if drivers else {"": text(rows)},
        as_csv(clean),
        ["--xy-unit", "m"] * (places == "flat")
        + {"trips": ["--rows", "trips"], "requests": ["--duration=10m", "--fleet"]}.get(kind, []),
        [["--date-order", "dmy"], ["--time-unit", unit], ["--xy-unit", "m"]],
        "surplus:0" if places == "none" else "surplus:4")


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
