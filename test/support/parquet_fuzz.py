"""Random tables and Parquet settings for parquet-fuzz.test.ts. A case's seed decides all of it."""

import random
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

UNITS = ["s", "ms", "us", "ns"]
TICKS_A_SECOND = {unit: 1000**place for place, unit in enumerate(UNITS)}
INTEGERS = [getattr(pa, f"{sign}int{bits}")() for sign in ("", "u") for bits in (8, 16, 32, 64)]
CHARACTERS = "ab ,\"\n\0é中𠮷\uffff"
is_a = pa.types


def leaf_type(rng):
    precision = rng.randint(1, 38)
    kinds = [
        INTEGERS,
        [pa.int32(), pa.int64()],
        [pa.float16(), pa.float32(), pa.float64()],
        [pa.string(), pa.large_string(), pa.dictionary(pa.int32(), pa.string())],
        [pa.binary(), pa.large_binary(), pa.binary(rng.choice([1, 3, 16, 64, 72]))],
        [pa.bool_(), pa.bool_(), pa.null()],
        [pa.decimal128(precision, rng.randint(0, precision)), pa.decimal256(precision + 38, rng.randint(0, precision))],
        [pa.timestamp(rng.choice(UNITS), rng.choice([None, "UTC", "Asia/Tokyo"])), pa.duration(rng.choice(UNITS))],
        [pa.date32(), pa.date64(), pa.time32(rng.choice(UNITS[:2])), pa.time64(rng.choice(UNITS[2:]))],
    ]
    return rng.choice(rng.choice(kinds))


def random_field(rng, name, depth):
    kind = rng.choice(["leaf"] * 4 + ["list", "large", "fixed", "struct", "struct", "map"]) if depth < 4 else "leaf"
    inner = lambda name="item": random_field(rng, name, depth + 1)
    made = {
        "leaf": lambda: leaf_type(rng),
        "list": lambda: pa.list_(inner()),
        "large": lambda: pa.large_list(inner()),
        "fixed": lambda: pa.list_(inner(), rng.randint(1, 4)),
        "struct": lambda: pa.struct([inner(f"m{place}") for place in range(rng.randint(1, 3))]),
        "map": lambda: pa.map_(rng.choice([pa.string(), pa.int32()]), inner("value")),
    }[kind]()
    # Under a null parent, pyarrow can build indices into an empty dictionary, and then fails on them itself.
    if depth > 0 and is_a.is_dictionary(made):
        made = made.value_type
    return pa.field(name, made, is_a.is_null(made) or rng.random() < 0.7)


def with_leaves(kind, change, large_list=pa.large_list):
    """The same nesting, with `change` applied to each leaf's type."""
    inner = lambda field: field.with_type(with_leaves(field.type, change, large_list))
    if is_a.is_struct(kind):
        return pa.struct([inner(field) for field in kind])
    if is_a.is_map(kind):
        return pa.map_(inner(kind.key_field), inner(kind.item_field))
    if is_a.is_fixed_size_list(kind):
        return pa.list_(inner(kind.value_field), kind.list_size)
    if is_a.is_nested(kind):
        return (pa.list_ if is_a.is_list(kind) else large_list)(inner(kind.value_field))
    return change(kind)


def plain(kind):
    """The type without dictionaries and 64-bit offsets, as vecferry's batches have it."""
    narrow = {pa.large_string(): pa.string(), pa.large_binary(): pa.binary()}
    change = lambda leaf: leaf.value_type if is_a.is_dictionary(leaf) else narrow.get(leaf, leaf)
    return with_leaves(kind, change, pa.list_)


def bits_of(leaf):
    """Floats and times are made and compared as integers, so that NaNs and nanoseconds count."""
    is_number = is_a.is_floating(leaf) or is_a.is_temporal(leaf)
    return getattr(pa, f"int{leaf.bit_width}")() if is_number else leaf


def retyped(array, kind):
    """As `view`, which refuses the nulls that a required field has under a null parent."""
    return pa.Array._import_from_c_capsule(kind.__arrow_c_schema__(), array.__arrow_c_array__()[1])


def leaf_maker(rng, leaf):
    def integer(bits, is_signed=True):
        least, most = (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if is_signed else (0, 2**bits - 1)
        return rng.choice([least, most, 0]) if rng.random() < 0.1 else rng.randint(least, most) >> rng.choice(shifts)

    shifts = rng.choice([[0], [0, 5, 20, 50], [58]])
    prefix = rng.choice(["", "shared prefix " * 3])
    if is_a.is_null(leaf):
        return lambda: None
    if is_a.is_boolean(leaf):
        return lambda: rng.random() < 0.5
    if is_a.is_string(leaf):
        return lambda: prefix + "".join(rng.choices(CHARACTERS, k=rng.choice([0, 1, 5, 70])))
    if is_a.is_binary(leaf):
        return lambda: prefix.encode() + rng.randbytes(rng.choice([0, 1, 5, 70]))
    if is_a.is_fixed_size_binary(leaf):
        return lambda: rng.randbytes(leaf.byte_width)
    if is_a.is_decimal(leaf):
        most = 10**leaf.precision - 1
        return lambda: Decimal(f"{rng.choice([most, -most, rng.randint(-most, most), rng.randint(-9, 9)])}e-{leaf.scale}")
    if is_a.is_time(leaf):
        return lambda: rng.randrange(86_400 * TICKS_A_SECOND[leaf.unit])
    if is_a.is_date64(leaf):
        return lambda: 86_400_000 * integer(32)
    if is_a.is_timestamp(leaf) and leaf.unit == "s":
        return lambda: integer(53)
    return lambda: integer(leaf.bit_width, not is_a.is_unsigned_integer(leaf))


def value_maker(rng, field):
    kind = field.type
    lengths = rng.choice([[0, 1, 2], [0, 0, 0, 9], [3]])
    if is_a.is_struct(kind):
        members = {member.name: value_maker(rng, member) for member in kind}
        make = lambda: {name: member() for name, member in members.items()}
    elif is_a.is_map(kind):
        key, item = value_maker(rng, kind.key_field), value_maker(rng, kind.item_field)
        make = lambda: [(key(), item()) for _ in range(rng.choice(lengths))]
    elif is_a.is_nested(kind):
        item = value_maker(rng, kind.value_field)
        make = lambda: [item() for _ in range(getattr(kind, "list_size", 0) or rng.choice(lengths))]
    else:
        make = leaf_maker(rng, kind)
        if rng.random() < 0.4:
            few = [make() for _ in range(rng.choice([1, 3, 300]))]
            make = lambda: rng.choice(few)
    nulls = rng.choice([0, 0.02, 0.3, 0.3, 0.95, 1]) if field.nullable else 0
    return lambda: None if rng.random() < nulls else make()


def random_table(rng):
    schema = pa.schema([random_field(rng, f"c{place}", 0) for place in range(rng.randint(1, 4))])
    rows = rng.choice([0, 1, 7, 40, 40, 130, 130, 300, 300, 1100])
    columns = []
    for field in schema:
        make = value_maker(rng, field.with_type(plain(field.type)))
        values = pa.array([make() for _ in range(rows)], with_leaves(field.type, bits_of))
        columns.append(retyped(values, field.type))
    return pa.table(columns, schema=schema)


ENCODINGS = {
    "BOOLEAN": ["RLE"],
    "INT32": ["DELTA_BINARY_PACKED", "BYTE_STREAM_SPLIT"],
    "INT64": ["DELTA_BINARY_PACKED", "BYTE_STREAM_SPLIT"],
    "FLOAT": ["BYTE_STREAM_SPLIT"],
    "DOUBLE": ["BYTE_STREAM_SPLIT"],
    "BYTE_ARRAY": ["DELTA_LENGTH_BYTE_ARRAY", "DELTA_BYTE_ARRAY"],
    "FIXED_LEN_BYTE_ARRAY": ["DELTA_BYTE_ARRAY", "BYTE_STREAM_SPLIT"],
}


def write_case(seed, parquet, arrow):
    """Writes the case's table in both formats."""
    rng = random.Random(seed)
    table = random_table(rng)
    with pa.ipc.new_stream(arrow, table.schema) as stream:
        stream.write_table(table, rng.choice([13, 200, None]))
    shape = {"store_decimal_as_integer": rng.random() < 0.5, "use_compliant_nested_type": rng.random() < 0.7}
    pq.write_table(table.schema.empty_table(), parquet, **shape)
    leaves = list(pq.read_metadata(parquet).schema)
    encoded = [leaf for leaf in leaves if rng.random() < 0.6]
    pq.write_table(
        table,
        parquet,
        **shape,
        use_dictionary=[leaf.path for leaf in leaves if leaf not in encoded],
        column_encoding={leaf.path: rng.choice(["PLAIN", *ENCODINGS[leaf.physical_type] * 2]) for leaf in encoded},
        dictionary_pagesize_limit=rng.choice([64, 2**20]),
        compression=rng.choice(["none", "snappy", "gzip", "brotli", "zstd", "lz4"]),
        data_page_version=rng.choice(["1.0", "2.0"]),
        data_page_size=rng.choice([1, 300, 2**20]),
        write_batch_size=rng.choice([3, 50, 1024]),
        row_group_size=rng.choice([17, 256, 10**6]),
        write_statistics=rng.random() < 0.5,
        write_page_checksum=rng.random() < 0.5,
        write_page_index=rng.random() < 0.3,
    )


def values_of(array, kind):
    """Python values, with each leaf cast to its type in `kind`. pyarrow's own cast fails on some nested arrays."""
    if isinstance(array, pa.ChunkedArray):
        return [value for chunk in array.chunks for value in values_of(chunk, kind)]
    if is_a.is_null(array.type) or len(array) == 0:
        return [None] * len(array)
    if not is_a.is_nested(kind):
        return array.cast(kind).view(bits_of(kind)).to_pylist()
    if is_a.is_struct(kind):
        rows = zip(*[values_of(array.field(place), member.type) for place, member in enumerate(kind)])
    else:
        items = values_of(array.values, kind.field(0).type)
        if is_a.is_fixed_size_list(array.type):
            offsets = [(array.offset + row) * array.type.list_size for row in range(len(array) + 1)]
        else:
            offsets = array.offsets.to_pylist()
        rows = [items[start:end] for start, end in zip(offsets, offsets[1:])]
    return [row if is_valid else None for row, is_valid in zip(rows, array.is_valid().to_pylist(), strict=True)]


def assert_same(found, table):
    assert found.schema.names == table.schema.names
    for field, column in zip(table.schema, found.columns):
        assert found.field(field.name).nullable == field.nullable, field
        kind = plain(field.type)
        ours, theirs = values_of(column, kind), values_of(table[field.name], kind)
        assert len(ours) == len(theirs), field
        for row, (one, other) in enumerate(zip(ours, theirs)):
            assert one == other, f"{field}, row {row}: {one} is not {other}"


def check_read(table, arrow):
    """`arrow` holds what vecferry has read of pyarrow's file."""
    found = pa.ipc.open_stream(arrow).read_all()
    assert found.schema.types == [plain(kind) for kind in table.schema.types], f"{found.schema}\nis not\n{table.schema}"
    assert_same(found, table)


def check_written(table, parquet):
    """vecferry has written `parquet`. Readers skip row groups by their bounds, so those must hold too."""
    file = pq.ParquetFile(parquet, page_checksum_verification=True)
    try:
        found = file.read()
    except pa.ArrowInvalid as error:
        # pyarrow cannot read a fixed-size list under a null struct, in its own files either, but can as an ordinary list.
        assert "Expected all lists to be of size" in str(error), error
        unhinted = Path(parquet).read_bytes().replace(b"ARROW:schema", b"other:schema")
        file = pq.ParquetFile(pa.BufferReader(unhinted), page_checksum_verification=True)
        found = file.read()
    assert_same(found, table)
    for group in range(file.num_row_groups):
        rows = file.read_row_group(group)
        for leaf in range(file.metadata.num_columns):
            chunk = file.metadata.row_group(group).column(leaf)
            if chunk.path_in_schema in rows.column_names and chunk.statistics:
                column, bounds = rows[chunk.path_in_schema], chunk.statistics
                assert bounds.null_count == column.null_count, chunk
                if bounds.has_min_max:
                    present = [value for value in values_of(column, plain(column.type)) if value is not None]
                    present = [value.encode() if isinstance(value, str) else value for value in present]
                    assert bounds.min_raw <= min(present) and max(present) <= bounds.max_raw, chunk
