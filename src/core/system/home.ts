import { homedir } from 'node:os';

/** A shell does not expand `~` in a file or after `=`, so it is done here. */
export function expandHome(path: string): string {
  return path.replace(/^~(?=$|[\\/])/, () => homedir());
}
