import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { resolveS3 } from '../../src/storage/s3-settings.js';
import { folder, save } from '../support/command.js';

test("a store other than AWS has its region from the settings, and never from the cloud's metadata", async () => {
  const asked = [];
  const standIn = createServer(({ url }, response) => response.end(asked.push(url) && 'mars-1')).listen(
    0,
    '127.0.0.1',
  );
  await once(standIn, 'listening');
  onTestFinished(() => void (standIn.close(), vi.unstubAllEnvs()));
  vi.stubEnv('AWS_EC2_METADATA_SERVICE_ENDPOINT', `http://127.0.0.1:${standIn.address().port}`);
  vi.stubEnv('AWS_CONFIG_FILE', join(folder, save('config', '[profile lake]\nregion = eu-north-1\n')));
  ['AWS_EC2_METADATA_DISABLED', 'AWS_REGION', 'AWS_DEFAULT_REGION', 'AWS_PROFILE'].forEach((name) =>
    vi.stubEnv(name, undefined),
  );
  const keys = { endpoint: 'http://127.0.0.1:9', access_key_id: 'key', secret_access_key: 'secret' };
  const regionOf = async (more = {}) => (await resolveS3({ ...keys, ...more })).region;
  expect([await regionOf(), await regionOf({ profile: 'lake' })]).toEqual(['us-east-1', 'eu-north-1']);
  vi.stubEnv('AWS_REGION', 'ap-south-1');
  expect([await regionOf({ profile: 'lake' }), await regionOf({ region: 'own' })]).toEqual([
    'ap-south-1',
    'own',
  ]);
  expect(asked).toEqual([]);
});
