// What `prepare` answers: the fragments that are in the table's folder already, though no version lists them.
import { listAll, z } from 'vecferry/connector';
import type { TableFolder } from '../folder.js';

export const PREPARED = z.object({
  format: z.literal(1),
  id: z.uuid(),
  version: z.number(),
  /** A digest of the schema and the key that the fragments were encoded for. */
  shape: z.string(),
  /** The fragments as a manifest lists them, in base64. */
  fragments: z.array(z.string()),
  /** The names in the table's folder of all their files, and of those with their keys. */
  files: z.array(z.string()),
});

export type PreparedDraft = z.output<typeof PREPARED>;

/** Lance's clean-up may remove a file that no version lists. */
export async function hasFiles(folder: TableFolder, names: readonly string[]): Promise<boolean> {
  const listed = names.length > 0 ? await listAll(folder.store, folder.pathOf('data')) : [];
  const paths = new Set(listed.map(({ path }) => path));
  return names.every((name) => paths.has(folder.pathOf(name)));
}
