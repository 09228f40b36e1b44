// Holds the package to test/fixtures/surface.txt, the list of what the docs have shown. All else may change or go.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, save, vecferry } from '../../support/command.js';
import { jobsFolder, quick, startService } from '../../support/service.js';
import { packageSurface, serviceSurface } from '../../support/surface.js';

const LISTING = join(ROOT, 'test/fixtures/surface.txt');
const listed = () => new Set(readFileSync(LISTING, 'utf8').trimEnd().split('\n'));

/** The fields that no exported type has. */
async function printedFields() {
  const fields = (name: string, value: object) => Object.keys(value).map((field) => `json ${name}.${field}`);
  const settings = save('spark.properties', 'milvus.host=localhost\nmilvus.collection.name=items\n');
  const converted = (await vecferry('init', 'items.parquet', '--from', settings, '--json')).json;
  const refused = (await vecferry('check', save('wrong.yaml', 'sorce: a.csv'), '--json')).json;
  return [
    ...fields('init', converted),
    ...fields('failure', refused),
    ...fields('failure.error', refused.error),
  ];
}

test('all that is listed is still there, and all that the docs show is listed', async () => {
  const service = await startService(jobsFolder({ one: quick('one') }).path);
  const served = serviceSurface(await service.get('/api/openapi.json'), await service.get('/metrics'));
  await service.stop();
  const present = new Set([...(await packageSurface()), ...(await printedFields()), ...served]);
  if (process.env.VECFERRY_TEST_ADD_SURFACE) {
    writeFileSync(LISTING, `${[...new Set([...listed(), ...present])].sort().join('\n')}\n`);
  }
  const known = listed();
  expect
    .soft(
      [...known].filter((line) => !present.has(line)),
      'documented, and gone',
    )
    .toEqual([]);
  expect
    .soft(
      [...present].filter((line) => !known.has(line)),
      'new: VECFERRY_TEST_ADD_SURFACE=1 lists it',
    )
    .toEqual([]);
});
