// Finds rows by their keys. The table's keys are read once for each version, and four bytes a row are kept of them,
// so that a run which asks for every batch does not read them again each time.
import type { RecordBatch, StoredRows } from 'vecferry/connector';
import { indexesWhere, range, Schema, takeChecked } from 'vecferry/connector';
import { FRAGMENT, MANIFEST } from './format/manifest.js';
import type { Head } from './head.js';
import { openStored } from './read-back.js';
import { addressesOf, ROW_ADDRESS, RowSet } from './row-set.js';
import { identityOf } from './write/commits.js';
import { keyReader, textHash } from './write/key-filter.js';

/** For each fragment, the hash of each row's key. A deleted row has 0. */
type KeyHashes = ReadonlyMap<number, Int32Array>;

const FILTER_BITS = 20;

function hashOf(key: string): number {
  return textHash(key) | 1;
}

async function readHashes(head: Head, key: Schema, signal: AbortSignal): Promise<KeyHashes> {
  const hashes = new Map<number, Int32Array>();
  for (const fragment of head.manifest.message.messages(MANIFEST.fragments)) {
    hashes.set(fragment.number(FRAGMENT.id), new Int32Array(fragment.number(FRAGMENT.rows)));
  }
  const read = await openStored(head, new Schema([...key.fields, ROW_ADDRESS]), signal);
  for await (const { batch } of read()) {
    const readKey = keyReader(key.fields, batch);
    const addresses = addressesOf(batch);
    for (let row = 0; row < batch.numRows; row++) {
      (hashes.get(addresses.fragment(row)) as Int32Array)[addresses.offset(row)] = hashOf(readKey(row));
    }
  }
  return hashes;
}

/** The rows with these keys, and a few others whose keys have the same hash. */
function candidates(hashes: KeyHashes, keys: ReadonlySet<string>): RowSet {
  const wanted = new Set([...keys].map(hashOf));
  // Far quicker to ask than the set, and most rows get no further.
  const filter = new Uint8Array(2 ** FILTER_BITS);
  wanted.forEach((hash) => (filter[hash >>> (32 - FILTER_BITS)] = 1));
  const rows = new RowSet();
  for (const [fragment, held] of hashes) {
    for (let offset = 0; offset < held.length; offset++) {
      if (filter[held[offset] >>> (32 - FILTER_BITS)] === 1 && wanted.has(held[offset])) {
        rows.add(fragment, offset);
      }
    }
  }
  return rows;
}

export class KeyFinder {
  #known: { readonly identity: string; readonly hashes: KeyHashes } | undefined;

  /** `supplied` is the schema of the converted batches. */
  constructor(
    private readonly supplied: Schema,
    private readonly signal: AbortSignal,
  ) {}

  async *fetch(head: Head, keys: RecordBatch): AsyncGenerator<StoredRows> {
    const { fields } = keys.schema;
    const identity = identityOf(head.manifest);
    if (this.#known?.identity !== identity) {
      this.#known = { identity, hashes: await readHashes(head, keys.schema, this.signal) };
    }
    const wanted = new Set(range(keys.numRows).map(keyReader(fields, keys)));
    const rows = candidates(this.#known.hashes, wanted);
    if (rows.size === 0) {
      return;
    }
    const read = await openStored(head, this.supplied, this.signal);
    for await (const { batch, badRows } of read(rows)) {
      const readKey = keyReader(fields, batch);
      const found = indexesWhere(batch.numRows, (row) => wanted.has(readKey(row)));
      yield takeChecked({ batch, badRows }, found);
    }
  }
}
