#pragma once

namespace matcher::internal {

// Prints the Parquet file on descriptor 3 as JSON Lines, and exits with 97 without pyarrow. It
// first removes the current folder from the import path. flaw.h defines the marks for bad cells.
// Timestamps, dates, decimals and UUIDs become their usual text, durations keep their unit,
// dictionaries are decoded, and structs, maps and lists become nested JSON.
inline constexpr char kParquetScript[] = R"python(
import sys
sys.path = [folder for folder in sys.path if folder]
import itertools, json, math, struct, uuid
try:
    import pyarrow as pa, pyarrow.parquet as pq
except ImportError:
    sys.exit(97)
if int(pa.__version__.split(".")[0]) < 15:
    sys.exit(97)

MAX_LINE = 1 << 20
types = pa.types

def flaw(reason: str) -> str:
    return json.dumps("\ufdd0" + reason)

def foreign(reason: str) -> str:
    return json.dumps("\ufdd1" + reason)

def text(value: bytes) -> str:
    try:
        return json.dumps(value.decode())
    except UnicodeDecodeError:
        return foreign("the cell is binary, and not UTF-8 text")

def number(value: float) -> str:
    if math.isfinite(value):
        return repr(value)
    return "null" if math.isnan(value) else flaw(f"{value} is not a finite number")

def interval(value: bytes) -> str:
    months, days, milliseconds = struct.unpack("<III", value)
    if months:
        return flaw("the interval counts months, which have no fixed length")
    return f'"{days * 86_400_000 + milliseconds}ms"'

def members(names: list, values: list) -> str:
    return "{" + ",".join(map(":".join, zip(names, values))) + "}"

def each(array: pa.Array, write: object) -> list:
    return ["null" if value is None else write(value) for value in array.to_pylist()]

def lists(array: pa.Array, items: list, brackets: str) -> list:
    rest = iter(items)
    return each(array.value_lengths(),
                lambda count: ",".join(itertools.islice(rest, count)).join(brackets))

def cells(array: pa.Array, path: str = "") -> list:
    """The JSON of each value. `path` finds the types that Parquet has and Arrow lacks."""
    kind = array.type
    if isinstance(kind, pa.BaseExtensionType):
        return cells(array.storage, path)
    if types.is_dictionary(kind):
        return cells(array.dictionary_decode(), path)
    if logical.get(path) == "Interval":
        return each(array, interval)
    if logical.get(path) == "UUID":
        return each(array, lambda value: f'"{uuid.UUID(bytes=value)}"')
    if types.is_null(kind) or types.is_boolean(kind):
        return each(array, json.dumps)
    if types.is_integer(kind) or types.is_decimal(kind):
        return each(array, str)
    if types.is_float64(kind):
        return each(array, number)
    if types.is_floating(kind):  # Its shortest digits are the ones that were stored.
        return each(array.cast("float32").cast("string"), lambda value: number(float(value)))
    if types.is_duration(kind):
        return each(array.cast("int64"), lambda count: f'"{count}{kind.unit}"')
    if types.is_timestamp(kind):  # One with a zone is stored in UTC.
        form = '"{}Z"' if kind.tz else '"{}"'
        return each(array.cast(pa.timestamp(kind.unit)).cast("string"), form.format)
    if types.is_date(kind) or types.is_time(kind):
        return each(array.cast("string"), json.dumps)
    if types.is_struct(kind):
        names = [json.dumps(field.name) for field in kind]
        paths = [f"{path}.{field.name}" for field in kind]
        rows = zip(array.is_valid().to_pylist(), *map(cells, array.flatten(), paths))
        return [members(names, values) if valid else "null" for valid, *values in rows]
    if types.is_map(kind):
        array = array.cast(pa.list_(pa.struct([kind.key_field, kind.item_field])))
        keys, values = map(cells, array.flatten().flatten())
        names = (key if key[0] == '"' else json.dumps(key) for key in keys)
        return lists(array, list(map(":".join, zip(names, values))), "{}")
    if types.is_nested(kind):
        return lists(array, cells(array.flatten()), "[]")
    return each(array.cast("large_binary"), text)

def column(array: pa.Array, name: str) -> list:
    try:
        return cells(array, name)
    except pa.ArrowException:
        return [foreign(f"the type {array.type} cannot be read")] * len(array)

def line(names: list, values: list) -> str:
    whole = members(names, values)
    excess = len(whole) - MAX_LINE
    if excess <= 0:
        return whole
    stand_in = foreign("the cell puts its row over the limit of 1 MiB")
    for place in sorted(range(len(values)), key=lambda place: -len(values[place])):
        if excess > 0:
            excess -= len(values[place]) - len(stand_in)
            values[place] = stand_in
    return members(names, values)

try:
    file = pq.ParquetFile(open(3, "rb"), coerce_int96_timestamp_unit="us",
                          page_checksum_verification=True, buffer_size=1 << 16, pre_buffer=False)
    logical = {leaf.path: str(leaf.logical_type) for leaf in file.schema}
    for batch in file.iter_batches(1024):
        names = batch.schema.names
        columns = list(map(column, batch.columns, names))
        names = list(map(json.dumps, names))
        sys.stdout.writelines(line(names, list(row)) + "\n" for row in zip(*columns))
except Exception as error:
    sys.exit(str(error) or type(error).__name__)
)python";

}  // namespace matcher::internal
