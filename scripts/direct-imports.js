// An esbuild plug-in. The stores import `vecferry/connector`, and esbuild would load all that it exports with each of
// them, even to check a job. This points each name at its own module, so that a job loads only what it uses.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';

const namesIn = (list) =>
  list
    .split(',')
    .map((name) => name.trim())
    .filter((name) => name !== '' && !name.startsWith('type '));

export const directImports = {
  name: 'direct-imports',
  setup({ onLoad }) {
    const exported = readFileSync('src/connector.ts', 'utf8').matchAll(/^export \{([^}]*)\} from '(.*)';/gm);
    const modules = new Map(
      [...exported].flatMap(([, list, path]) => namesIn(list).map((name) => [name, path])),
    );
    const from = (path) => JSON.stringify(resolve('src', path).replace(/\.js$/, '.ts'));
    const importOf = (name) =>
      name === 'z'
        ? `import * as z from ${from('core/zod.js')};`
        : `import { ${name} } from ${from(modules.get(name.split(' ')[0]) ?? 'core/arrow.js')};`;

    onLoad({ filter: /[\\/]connectors[\\/].*\.ts$/ }, ({ path }) => ({
      loader: 'ts',
      contents: readFileSync(path, 'utf8').replace(
        /^import \{([^}]*)\} from 'vecferry\/connector';/gm,
        (_, list) => namesIn(list).map(importOf).join(''),
      ),
    }));
  },
};
