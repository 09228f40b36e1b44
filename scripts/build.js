// Builds into an empty dist/. `--no-types` leaves out the declarations, which take most of the time.
import { chmodSync, cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { directImports } from './direct-imports.js';
import { milvusProtocol } from './milvus-protocol.js';

const require = createRequire(import.meta.url);
const { bin } = require('../package.json');
process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const EXPORTED = ['src/index.ts', 'src/arrow.ts', 'src/connector.ts', 'src/testing/index.ts'];
/** Started by their paths, as processes or as module hooks. */
const PROGRAMS = [
  'src/cli/main.ts',
  'src/job/plugin-hooks.ts',
  'src/service/catalog/checker-main.ts',
  'src/service/runner/runner-main.ts',
  'src/steps/embed/worker/main.ts',
  'src/testing/killed-main.ts',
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
/** On the path of most jobs. Node loads each about a third faster by `require` than by `import`. */
const REQUIRED =
  /^(apache-arrow-21|zod|commander|yaml|lossless-json|mysql2|snappy|protobufjs(\/.*)?|@(aws-sdk|smithy|grpc|node-rs|petamoriken)\/.*)$/;

/** Stands a module in for each such package, which requires it when the job runs and exports what it has. */
const requirePackages = {
  name: 'require-packages',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: REQUIRED }, ({ path }) => ({ path, namespace: 'required' }));
    onLoad({ filter: /./, namespace: 'required' }, ({ path }) => {
      const names = Object.keys(require(path)).filter((name) => name !== 'default');
      const lines = [
        "import { createRequire } from 'node:module';",
        `const library = createRequire(import.meta.url)('${path}');`,
        'export default library;',
        // A call that is marked as pure is dropped where nothing uses its result.
        ...names.map((name) => `const _${name} = /* @__PURE__ */ Reflect.get(library, '${name}');`),
        `export { ${names.map((name) => `_${name} as ${name}`)} };`,
      ];
      return { contents: lines.join('\n') };
    });
  },
};

rmSync('dist', { recursive: true, force: true });

// Only our own source is bundled. Each `import()` starts a chunk, so a job loads only the code and the packages that it needs.
await build({
  entryPoints: [...EXPORTED, ...PROGRAMS, ...INTERNAL],
  outbase: '.',
  outdir: 'dist',
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  splitting: true,
  packages: 'external',
  plugins: [directImports, requirePackages],
  format: 'esm',
  platform: 'node',
  target: 'node20',
  logLevel: 'error',
});
await build({
  entryPoints: ['src/service/page/main.tsx', 'src/service/page/main.css'],
  outdir: 'dist/src/service/page',
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
  banner: { js: '/*! Includes Preact, (c) 2015-present Jason Miller, under the MIT licence. */' },
  logLevel: 'error',
});
chmodSync(bin.vecferry, 0o755);

// Spark compiles these itself, when it starts.
cpSync('src/sql/spark/driver', 'dist/src/sql/spark/driver', { recursive: true });
mkdirSync('dist/connectors/milvus/rpc');
writeFileSync('dist/connectors/milvus/rpc/protocol.json', JSON.stringify(milvusProtocol()));

const notices = [
  'dist/connectors/milvus/rpc/protocol.json is made from @zilliz/milvus2-sdk-node, under the Apache License 2.0 (see LICENSE).',
  'dist/src/service/page/main.js includes Preact:',
  readFileSync('node_modules/preact/LICENSE', 'utf8'),
];
writeFileSync('dist/THIRD-PARTY-NOTICES.txt', notices.join('\n\n'));

if (!process.argv.includes('--no-types')) {
  (await import('./declarations.js')).writeDeclarations(EXPORTED);
}
