// Writes and reads the columns' specs in Parquet files with pyarrow, as docs/searches.md describes them.
import { python } from './oracle.js';

/** A table of `id`, `kind`, `title` and `vector`, whose columns have these specs. */
export function writeWithSpecs(
  path: string,
  specs = {},
  { start = 0, metadata = {}, type = 'float32' } = {},
) {
  return python(
    `
    ids = range(start, start + 20)
    vector = vectors(20).cast(pa.list_(getattr(pa, type)(), 4))
    table = pa.table({"id": ids, "kind": [i % 2 for i in ids], "title": [f"item {i}" for i in ids], "vector": vector})
    note = lambda name: {"vecferry:spec": json.dumps({"format": 1, **specs[name]})} if name in specs else {}
    schema = pa.schema([field.with_metadata(note(field.name)) for field in table.schema], metadata)
    os.makedirs(os.path.dirname(path), exist_ok=True)
    pq.write_table(table.cast(schema), path)`,
    { path, specs, start, metadata, type },
  );
}

/** By column, from one file or from the first of a folder. */
export function readSpecs(path: string) {
  return python(
    `
    import glob
    file = sorted(glob.glob(path + "/**/*.parquet", recursive=True))[0] if os.path.isdir(path) else path
    notes = {field.name: (field.metadata or {}).get(b"vecferry:spec") for field in pq.read_schema(file)}
    specs = {name: json.loads(note) for name, note in notes.items() if note}
    assert all(spec.pop("format") == 1 for spec in specs.values())
    result = specs`,
    { path },
  );
}
