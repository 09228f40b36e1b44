// Writes a small made-up table like LAION's, for the jobs beside this file: node make-sample.js [FOLDER]
import { copyFileSync, mkdirSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { DuckDBInstance, quotedString } from '@duckdb/node-api';
import { sync } from 'vecferry';

const here = dirname(fileURLToPath(import.meta.url));
const data = resolve(process.argv[2] ?? join(here, 'data'));
const PHOTOS = ['circle.jpg', 'triangle.png'];
const [ROWS, DISTINCT] = [240, 200];

const duck = await (await DuckDBInstance.create()).connect();
mkdirSync(join(data, 'meta/en'), { recursive: true });
mkdirSync(join(data, 'images/en/0'), { recursive: true });
for (let row = 0; row < ROWS; row++) {
  const photo = PHOTOS[row % 2];
  copyFileSync(join(here, '../training/photos', photo), join(data, `images/en/0/${row}${photo.slice(-4)}`));
}
await duck.run(`
  COPY (
    SELECT key, 'https://example.org/' || n % ${DISTINCT} || '.jpg' AS url, n / ${ROWS} AS similarity,
           ['a circle', 'a triangle'][n % 2 + 1] || ', number ' || n % ${DISTINCT} AS text, content AS jpg
    FROM (SELECT parse_filename(filename, true) AS key, key::INT AS n, content
          FROM read_blob(${quotedString(join(data, 'images/en/0/*'))}))
  ) TO ${quotedString(join(data, 'meta/en/0.parquet'))}`);

for (const [name, most] of Object.entries({ aesthetic: 10, punsafe: 0.6, pwatermark: 1 })) {
  const query = `SELECT DISTINCT hash, (hash(hash, '${name}') % 1000 / 1000 * ${most})::FLOAT AS ${name} FROM input`;
  const steps = [{ hash: { inputs: ['url', 'text'] } }, { sql: { query } }];
  await sync({ source: 'parquet:meta/', steps, target: `parquet:${name}/` }, { cwd: data });
}
console.log(`wrote ${data}`);
