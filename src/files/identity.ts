import { createHash } from 'node:crypto';
import { type Store, withoutInode } from '../storage/store.js';
import type { FoundFile } from './find.js';

/**
 * Within these limits, files on disk are hashed by content, so a copy or a checkout that resets their times is no
 * change.
 */
const MAX_READ_BYTES = 16 << 20;
const MAX_READ_FILES = 100;

/**
 * A digest of these files' names and contents, which does not depend on where their folder is. Undefined for no
 * files.
 */
export async function identityOf(files: readonly FoundFile[], store: Store): Promise<string | undefined> {
  const bytes = files.reduce((sum, { size }) => sum + size, 0);
  const isSmall = bytes <= MAX_READ_BYTES && files.length <= MAX_READ_FILES;
  const digest = createHash('sha256');
  for (const file of files) {
    const { relative, size, version } = file;
    digest.update(JSON.stringify([relative, size]));
    const stamp = withoutInode(version);
    const isOnDisk = stamp !== version;
    digest.update(isSmall && isOnDisk ? await store.read(file, 0, size) : stamp);
  }
  return files.length > 0 ? digest.digest('hex').slice(0, 32) : undefined;
}
