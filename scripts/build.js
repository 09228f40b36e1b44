// Builds into an empty dist/. `--no-types` leaves out the declarations, which take most of the time.
import { chmodSync, cpSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { milvusProtocol, SDK_FILE } from './milvus-protocol.js';
import { noticesFor } from './notices.js';

const require = createRequire(import.meta.url);
const { bin, dependencies, optionalDependencies } = require('../package.json');
process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const EXPORTED = ['src/index.ts', 'src/arrow.ts', 'src/testing/index.ts'];
/** Started by their paths, as processes or as module hooks. */
const PROGRAMS = [
  'src/cli/main.ts',
  'src/job/plugin-hooks.ts',
  'src/service/catalog/checker-main.ts',
  'src/service/runner/runner-main.ts',
  'src/steps/embed/worker/main.ts',
  'connectors/milvus/server/lite-supervisor.ts',
];
/** For the demo, the scripts, the benchmark and the tests. */
const INTERNAL = [
  'scripts/internals.js',
  'src/cli/arguments.ts',
  'src/cli/program.ts',
  'src/job/foreign/convert.ts',
  'connectors/lance/native.ts',
  'connectors/milvus/server/lite.ts',
];
/** These are installed only because the declarations name their types. */
const FOR_TYPES = ['apache-arrow-21', 'zod'];

const FOR_NODE = {
  bundle: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  mainFields: ['module', 'main'],
  metafile: true,
  logLevel: 'error',
};

// Arrow's modules import each other in circles, and in chunks they would run in an order that fails.
const arrow = await build({ ...FOR_NODE, entryPoints: ['src/core/arrow.ts'], write: false });
const arrowAsOneModule = {
  name: 'arrow',
  setup: ({ onLoad }) =>
    onLoad({ filter: /src[\\/]core[\\/]arrow\.ts$/ }, () => ({ contents: arrow.outputFiles[0].text })),
};

rmSync('dist', { recursive: true, force: true });

// Each `import()` starts a chunk, so a job still loads only what it needs. The libraries among the
// devDependencies go into the chunks, which spares a start hundreds of files, and an install their other parts.
const code = await build({
  ...FOR_NODE,
  entryPoints: [...EXPORTED, ...PROGRAMS, ...INTERNAL],
  outbase: '.',
  outdir: 'dist',
  chunkNames: 'chunks/[name]-[hash]',
  splitting: true,
  plugins: [arrowAsOneModule],
  external: Object.keys({ ...dependencies, ...optionalDependencies }).filter(
    (name) => !FOR_TYPES.includes(name),
  ),
  // The CommonJS libraries call this for Node's own modules.
  banner: {
    js: "import { createRequire as __createRequire } from 'node:module';\nconst require = __createRequire(import.meta.url);",
  },
});
const page = await build({
  entryPoints: ['src/service/page/main.tsx', 'src/service/page/main.css'],
  outdir: 'dist/src/service/page',
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
  banner: { js: '/*! Includes Preact, (c) 2015-present Jason Miller, under the MIT licence. */' },
  metafile: true,
  logLevel: 'error',
});
chmodSync(bin.vecferry, 0o755);

// Spark compiles these itself, when it starts.
cpSync('src/sql/spark/driver', 'dist/src/sql/spark/driver', { recursive: true });
mkdirSync('dist/connectors/milvus/rpc');
writeFileSync('dist/connectors/milvus/rpc/protocol.json', JSON.stringify(milvusProtocol()));

const included = [arrow, code, page].flatMap(({ metafile }) => Object.keys(metafile.inputs));
writeFileSync('dist/THIRD-PARTY-NOTICES.txt', noticesFor([...included, `node_modules/${SDK_FILE}`]));

if (!process.argv.includes('--no-types')) {
  (await import('./declarations.js')).writeDeclarations(EXPORTED);
}
