// A database is a folder of tables.
import { type FileAddress, invalid, openStore, type RunContext } from 'vecferry/connector';
import { parseManifestPath } from './format/manifest.js';
import type { SourceOptions } from './options.js';

/** LanceDB's catalog of the tables is a table too. */
const NOT_A_MEMBER = /^(\.|__manifest$)/;

/** What the `*` stands for in each table's name. A folder with no version, as a failed run may leave, is no table. */
export async function listTables(
  address: FileAddress,
  { s3 }: SourceOptions,
  context: RunContext,
): Promise<string[]> {
  const start = address.path.lastIndexOf('/') + 1;
  const [prefix, suffix, ...more] = address.path.slice(start).split('*');
  if (more.length > 0) {
    throw invalid(`${address.display} has more than one *`, 'write one, as in db/*.lance');
  }
  const names = new Set<string>();
  const store = await openStore(address, s3, context);
  try {
    for await (const { path } of store.list(address.path.slice(0, start), 3)) {
      const [table, part] = path.slice(start).split('/');
      if (part === '_versions' && parseManifestPath(path) && !NOT_A_MEMBER.test(table)) {
        names.add(table);
      }
    }
  } finally {
    await store.close();
  }
  return [...names]
    .filter((name) => name.startsWith(prefix) && name.endsWith(suffix))
    .map((name) => name.slice(prefix.length, name.length - suffix.length))
    .filter((name) => name !== '')
    .sort();
}
