"""A table shaped like LAION's, with three score tables: python laion_data.py write FOLDER ROWS | digest GLOB"""

import json
import os
import sys

import duckdb
import mmh3
import pyarrow as pa
import pyarrow.parquet as pq

FILE_ROWS = 500_000
WORDS = "red old small wooden stock photo of a the cat dog house dress sunset vector logo café 猫 on with".split()
HEADERS = ["FFD8FFE000104A4649460001"] * 7 + ["89504E470D0A1A0A0000000D", "524946460000000057454250", "474946383961000000000000"]
# Three rows in a hundred repeat the URL and the text of an earlier one. Only an image's first bytes are there.
ROWS = """
    select lpad(i::varchar, 9, '0') as key,
           'https://img' || hash(n) % 50000 || '.example.org/uploads/' || md5(n::varchar) || '.jpg' as url,
           case when n % 200 > 0 then array_to_string([$words[1 + (hash(n, w) % 20)::int] for w in range(6 + n % 13)], ' ') end as text,
           (64 + hash(i, 1) % 2000)::int as width, (64 + hash(i, 2) % 2000)::int as height,
           0.28 + hash(i, 3) % 1000000 / 1e7 as similarity, unhex($headers[1 + (hash(n, 4) % 10)::int]) as jpg
    from (select i, case when hash(i) % 100 < 3 then (hash(i, 5) % (i + 1))::bigint else i end as n from range($start, $end) t(i))
"""
SCORES = {"aesthetic": (90, 10), "punsafe": (99, 1), "pwatermark": (99, 1)}


def write(folder, rows):
    for number, start in enumerate(range(0, rows, FILE_ROWS)):
        values = {"words": WORDS, "headers": HEADERS, "start": start, "end": min(rows, start + FILE_ROWS)}
        table = duckdb.sql(ROWS, params=values).to_arrow_table()
        pairs = zip(table["url"].to_pylist(), table["text"].to_pylist())
        hashes = pa.array([mmh3.hash64(url + (text or ""))[0] for url, text in pairs], pa.int64())
        os.makedirs(f"{folder}/meta/part-{number // 10}", exist_ok=True)
        path = f"{folder}/meta/part-{number // 10}/{number:05}.parquet"
        pq.write_table(table.append_column("hash", hashes), path, row_group_size=125_000)
    for name, (percent, scale) in SCORES.items():
        duckdb.execute(f"""
            copy (select hash, (hash(hash, '{name}') % 1000000 * {scale} / 1e6)::float as {name}
                  from (select distinct hash from '{folder}/meta/*/*.parquet') where hash(hash, '{name}', 1) % 100 < {percent})
            to '{folder}/{name}' (format parquet, file_size_bytes '100MB')""")


def digest(files):
    """Of what all contenders must agree on. Which copy of a repeated row survives is each one's own choice."""
    query = f"""select count(*), count(distinct hash), bit_xor(hash(hash, url, text, aesthetic, punsafe, pwatermark))::varchar
                from '{files}'"""
    print(json.dumps(duckdb.execute(query).fetchone()))


action, path, *rest = sys.argv[1:]
write(path, int(rest[0])) if action == "write" else digest(path)
