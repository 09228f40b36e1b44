// What a job with a local model redoes when its folder is moved.
import { cpSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { sync } from 'vecferry';
import { expect, test } from 'vitest';
import { modelsFolder } from '../../../scripts/models.js';
import { folder, ROOT } from '../../support/command.js';
import { saveAll } from '../../support/pictures.js';

test('a moved folder of images gets its new paths, and keeps its vectors', async () => {
  const steps = [{ embed_image: { input: 'image_data', model: join(modelsFolder(), 'tiny_clip') } }];
  saveAll({
    'album/job.yaml': JSON.stringify({ source: 'images:photos', target: 'out.lance', steps }),
  });
  cpSync(join(ROOT, 'examples/training/photos'), join(folder, 'album/photos'), { recursive: true });
  await sync(join(folder, 'album/job.yaml'));
  renameSync(join(folder, 'album'), join(folder, 'renamed'));
  expect(await sync(join(folder, 'renamed/job.yaml'))).toMatchObject({
    rows: { written: 6 },
    steps: [{ embedded: 0 }],
  });
});
