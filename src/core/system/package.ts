// The installed package. The build joins modules into chunks, so none can find a file by its own URL.
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

const require = createRequire(import.meta.url);
const MANIFEST = require.resolve('vecferry/package.json');

export const { version: VERSION, optionalDependencies: OPTIONAL_VERSIONS } = require(MANIFEST) as {
  version: string;
  optionalDependencies: Record<string, string>;
};

/** `path` starts at the package's root. scripts/build.js says what there is under dist/. */
export function packageFile(path: string): string {
  return join(dirname(MANIFEST), path);
}
