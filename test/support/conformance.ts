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
export const FILE_LACKS = 'upsert sync delete append changes follow fetch marks wasCommitted resumeWriter';
export const FOLDER_LACKS = 'upsert sync delete changes follow fetch';

/** A checkpoint keeps only files of some size. */
export const kitOptionsFor = (form: string) => (form.endsWith('/') ? { file_size: '32KB' } : {});
