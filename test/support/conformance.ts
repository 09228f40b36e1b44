// Every connector is held to the kit that the package exports, in its store's own folder.
import { checkConnector } from 'vecferry/testing';

/** The modes and members that no check has passed for. */
export async function unchecked(subject) {
  const { passed, skipped } = await checkConnector(subject);
  const needsOf = (names) => new Set(names.map((name) => name.split(':')[0]));
  return [...needsOf(skipped)].filter((need) => !needsOf(passed).has(need)).join(' ');
}

/** What `unchecked` gives for each kind of place. */
export const LANCE_LACKS = 'follow';
const FILE = 'upsert sync delete append changes follow fetch marks wasCommitted resumeWriter';
const FOLDER = 'upsert sync delete changes follow fetch';
export const PARQUET_FILE_LACKS = `${FILE} searchable`;
export const PARQUET_FOLDER_LACKS = `${FOLDER} searchable`;
export const FILE_LACKS = `${FILE} keepsSpec searchable`;
export const FOLDER_LACKS = `${FOLDER} keepsSpec searchable`;

/** A checkpoint keeps only files of some size. */
export const kitOptionsFor = (form: string) => (form.endsWith('/') ? { file_size: '32KB' } : {});
