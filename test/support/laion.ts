// A small table like LAION's for examples/laion/, and what Python makes of it.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { folder, ROOT } from './command.js';
import { python } from './oracle.js';

/** Copies the example's jobs, and writes their data beside them. */
export async function writeLaion(rows: number) {
  cpSync(join(ROOT, 'examples/laion'), folder, { recursive: true });
  await python(
    `
    import mmh3
    rng = np.random.default_rng(5)
    heads = [b"\\xff\\xd8\\xff\\xe0", b"\\x89PNG\\r\\n", b"RIFF\\0\\0\\0\\0WEBP", b"GIF89a", b"<html>", None]
    origin = [i if i % 7 else i // 2 for i in range(rows)]
    table = pa.table({
        "key": [f"{i:06}" for i in range(rows)],
        "url": ["https://example.org/猫.png" if n == 0 else f"https://example.org/{n}.jpg" for n in origin],
        "text": ["一只猫😀" if n == 0 else None if n % 11 == 0 else "a caption " * (n % 5) + str(n) for n in origin],
        "similarity": rng.permutation(rows) / rows,
        "jpg": [heads[i % 6] for i in range(rows)],
    })
    for number, part in enumerate(["en", "en", "zh 中文", "odd [*]%"]):
        os.makedirs(f"{data}/meta/{part}", exist_ok=True)
        pq.write_table(table.slice(number * rows // 4, rows // 4), f"{data}/meta/{part}/{number}.parquet", row_group_size=3000)
    hashes = sorted({mmh3.hash64(row["url"] + (row["text"] or ""))[0] for row in table.to_pylist()})
    for name, scale in [("aesthetic", 10), ("punsafe", 0.6), ("pwatermark", 1)]:
        some = rng.permutation(hashes)[: len(hashes) * 9 // 10]
        os.makedirs(f"{data}/{name}")
        pq.write_table(pa.table({"hash": some, name: (rng.random(len(some)) * scale).astype("f4")}), f"{data}/{name}/0.parquet")`,
    { rows, data: join(folder, 'data') },
  );
}

/** Checks the rows under an S3 prefix, as pyarrow reads them, against the job done in plain Python. Gives `{ rows, ids }`. */
export function expectPrepared(s3, prefix: string) {
  return python(
    `
    import glob, mmh3, pyarrow.fs, pyarrow.dataset as ds
    scores = {name: dict(zip(*pq.read_table(f"{data}/{name}").to_pydict().values())) for name in ["aesthetic", "punsafe", "pwatermark"]}
    suffixes = {b"\\xff": "jpg", b"\\x89": "png", b"R": "webp", b"G": "gif"}
    best = {}
    for path in glob.glob(glob.escape(data) + "/meta/*/*"):
        part, file = path.split("/")[-2:]
        for row in pq.ParquetFile(path).read().to_pylist():
            hash, suffix = mmh3.hash64(row["url"] + (row["text"] or ""))[0], suffixes.get((row.pop("jpg") or b"")[:1])
            row |= {"folder": part, "file": file, "hash": hash, "suffix": suffix}
            row |= {"path": suffix and f"{part}/{file[0]}/{row['key']}.{suffix}", **{name: found.get(hash) for name, found in scores.items()}}
            best[hash] = max(row, best.get(hash, row), key=lambda one: one["similarity"])
    keys = {"access_key": s3["access_key_id"], "secret_key": s3["secret_access_key"], "region": "us-east-1"}
    files = ds.dataset(prefix, filesystem=pa.fs.S3FileSystem(endpoint_override=s3["endpoint"], **keys), partitioning="hive")
    same({part.metadata.row_group(0).column(0).compression for part in files.get_fragments()}, {"SNAPPY"})
    rows = sorted(files.to_table().to_pylist(), key=lambda row: row["hash"])
    ids = [row.pop("uid") for row in rows]
    same(len(set(ids)), len(rows))
    same(rows, [best[hash] for hash in sorted(best)])
    assert -5591898767602091977 in best
    result = {"rows": len(rows), "ids": ids}`,
    { s3: s3.options, prefix, data: join(folder, 'data') },
  );
}
