// Compiles into an empty dist/, so that a file removed from the source is gone from the package too.
import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

const require = createRequire(import.meta.url);
process.chdir(fileURLToPath(new URL('..', import.meta.url)));

rmSync('dist', { recursive: true, force: true });
const { status } = spawnSync(process.execPath, [require.resolve('typescript/bin/tsc')], { stdio: 'inherit' });
if (status !== 0) {
  process.exit(status ?? 1);
}

// Spark compiles these itself, when it starts.
cpSync('src/sql/spark/driver', 'dist/src/sql/spark/driver', { recursive: true });

// Each of these only re-exports a library of a hundred modules. As one file, it loads in a fifth of the time.
const LIBRARIES = ['core/arrow.js', 'core/zod.js', 'formats/parquet/hyparquet.js'];
buildSync({
  entryPoints: LIBRARIES.map((name) => `dist/src/${name}`),
  outdir: 'dist/src',
  allowOverwrite: true,
  bundle: true,
  format: 'esm',
  platform: 'node',
  mainFields: ['module', 'main'],
  logLevel: 'error',
});
buildSync({
  entryPoints: ['src/service/page/main.tsx', 'src/service/page/main.css'],
  outdir: 'dist/src/service/page',
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
  banner: { js: '/*! Includes Preact, (c) 2015-present Jason Miller, under the MIT licence. */' },
  logLevel: 'error',
});
chmodSync(require('../package.json').bin.vecferry, 0o755);
