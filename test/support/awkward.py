"""A table of awkward values of every Arrow type."""

import uuid
from decimal import Decimal

import numpy as np
import pyarrow as pa

ROWS = 6
TEXTS = ["", "007", 'a\tb\n"c" \\ \'d\' %s ?', "猫😀 é\u0301 \0 end ", '{"key": "value"}']


def awkward_table(nulls=True):
    """Five values a column, then a null. Without `nulls`, the first value again."""

    def column(values, kind):
        return pa.array([*values, None if nulls else values[0]], kind)

    def limits(name):
        info = np.iinfo(name)
        return column([int(info.min), int(info.max), 0, 1, int(info.max) - 1], pa.from_numpy_dtype(name))

    def floats(name):
        info = np.finfo(name)
        values = np.array([info.min, info.max, info.smallest_subnormal, -0.0, 0.1, info.min], name)
        return pa.array(values, mask=np.arange(ROWS) == 5 if nulls else None)

    def decimals(kind):
        nines = "9" * (kind.precision - kind.scale) + "." + "9" * kind.scale
        return column([Decimal(text) for text in (nines, "-" + nines, "0", "-0.05", "1.10")], kind)

    point = pa.struct([("x", pa.float64()), ("odd name", pa.string()), ("at", pa.timestamp("ns", "UTC"))])
    points = [{"x": 0.1, "odd name": "猫", "at": 1}, {"x": None, "odd name": None, "at": None}]
    vector = np.array([[0.1, -0.0, 3.4e38, 1e-45]] * ROWS, "f4") / np.arange(1, ROWS + 1, dtype="f4")[:, None]
    columns = {
        "id": pa.array([-(2**63), -1, 0, 2**53 + 1, 9999999999999999, 2**63 - 2]),
        "vector": pa.FixedSizeListArray.from_arrays(pa.array(vector.ravel()), 4),
        "flag": column([True, False, False, True, True], pa.bool_()),
        **{name: limits(name) for name in "int8 int16 int32 int64 uint8 uint16 uint32 uint64".split()},
        **{name: floats(name) for name in "float16 float32 float64".split()},
        "text": column(TEXTS, pa.string()),
        "large text": column(TEXTS, pa.large_string()),
        "category": column(["a", "b", "a", "", "猫"], pa.string()).dictionary_encode(),
        "bytes": column([b"", b"\0", b"\xff\xfe", bytes(range(256)), b"'"], pa.binary()),
        "large_bytes": column([b"", b"\0", b"\xff\xfe", b"a ", b"'"], pa.large_binary()),
        "fixed_bytes": column([b"\0\0\0", b"\xff\xff\xff", b"ab\0", b"a  ", b"abc"], pa.binary(3)),
        "uuid": column([uuid.UUID(int=n).bytes for n in (0, 1, 2**64, 2**127, 2**128 - 1)], pa.uuid()),
        "json": column(['{"a":18446744073709551615}', "{}", '{"猫":[1.5,null]}', '{"a":{"b":""}}', '{"a":"\\n"}'], pa.json_()),
        "decimal": decimals(pa.decimal128(38, 9)),
        "wide_decimal": decimals(pa.decimal256(76, 10)),
        "date": column([0, -1, -719162, 2932896, 19782], pa.date32()),
        "date64": column([day * 86_400_000 for day in (0, -1, -719162, 2932896, 19782)], pa.date64()),
        "seconds": column([0, -1, 1, -62135596800, 253402300799], pa.timestamp("s")),
        "micros": column([0, -1, 1, -62135596800 * 10**6, 253402300799999999], pa.timestamp("us", "UTC")),
        "nanos": column([0, -1, 1700000000123456789, -(2**63) + 1, 2**63 - 1], pa.timestamp("ns", "Asia/Tokyo")),
        "clock": column([0, 1, 43200, 86399, 60], pa.time32("s")),
        "fine_clock": column([0, 1, 999, 86399999999999, 10**9], pa.time64("ns")),
        "duration": column([0, -1, 1, -(2**63) + 1, 2**63 - 1], pa.duration("us")),
        "tags": column([[], [""], ["a", "猫"], TEXTS, ["a"] * 3], pa.list_(pa.string())),
        "counts": column([[], [2**63 - 1], [0, -1], [1], [2**53 + 1]], pa.large_list(pa.int64())),
        "grid": column([[], [[]], [[1, None], None], [[2], [3, 4]], [None]], pa.list_(pa.list_(pa.int32()))),
        "point": column([*points, *points, points[0]], point),
        "points": column([[], points, [None], points[:1], points * 2], pa.list_(point)),
        "map": column([[], [(2, "b"), (1, "a")], [(0, None)], [(-1, "")], [(7, "猫")]], pa.map_(pa.int32(), pa.string())),
        "猫": column(list("abcde"), pa.string()),
        **({"nothing": pa.nulls(ROWS)} if nulls else {}),
    }
    table = pa.table(columns)
    return table.cast(table.schema.set(0, table.schema.field(0).with_nullable(False)))
