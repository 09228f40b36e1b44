// The little of a Lance manifest that says which data file holds a column of a fragment.
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import protobuf from 'protobufjs/light.js';
import { failed } from '../../src/core/errors.js';

interface Manifest {
  readonly fields: readonly { name: string; id: number; parent: number }[];
  readonly fragments: readonly {
    id: number;
    files: readonly { path: string; fields: readonly number[] }[];
  }[];
}

// Field numbers are those of lance.table.Manifest. A fragment's id fits 32 bits: it is half a row address.
const MANIFEST = protobuf.Root.fromJSON({
  nested: {
    Manifest: {
      fields: {
        fields: { id: 1, type: 'Field', rule: 'repeated' },
        fragments: { id: 2, type: 'Fragment', rule: 'repeated' },
      },
    },
    Field: {
      fields: {
        name: { id: 2, type: 'string' },
        id: { id: 3, type: 'int32' },
        parent: { id: 4, type: 'int32' },
      },
    },
    Fragment: { fields: { id: { id: 1, type: 'uint32' }, files: { id: 2, type: 'File', rule: 'repeated' } } },
    File: { fields: { path: { id: 1, type: 'string' }, fields: { id: 2, type: 'int32', rule: 'repeated' } } },
  },
}).lookupType('Manifest');

const FOOTER_BYTES = 16;

async function readManifest(table: string, version: number): Promise<Manifest> {
  const read = (name: bigint): Promise<Buffer> => readFile(join(table, '_versions', `${name}.manifest`));
  // Newer tables count down from 2^64 - 1, so that the latest version is listed first.
  const bytes = await read(2n ** 64n - 1n - BigInt(version)).catch(() => read(BigInt(version)));
  const start = Number(bytes.readBigUInt64LE(bytes.length - FOOTER_BYTES)) + 4;
  return MANIFEST.decode(bytes.subarray(start, start + bytes.readUInt32LE(start - 4))) as unknown as Manifest;
}

/** Answers a function that gives the path of the data file with a top-level column of a fragment. */
export async function dataFileFinder(
  table: string,
  version: number,
): Promise<(column: string, fragment: number) => string> {
  const { fields, fragments } = await readManifest(table, version);
  const filesOf = new Map(fragments.map((fragment) => [fragment.id, fragment.files]));
  return (column, fragment) => {
    const id = fields.find((field) => field.name === column && field.parent === -1)?.id ?? NaN;
    const file = filesOf.get(fragment)?.find((candidate) => candidate.fields.includes(id));
    if (!file) {
      throw failed(`the manifest of ${table} names no file for column "${column}" of fragment ${fragment}`);
    }
    return join(table, 'data', file.path);
  };
}
