// The training target's splits and shards.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, fresh, readRejects, save } from '../../support/command.js';
import { stepJob } from '../../support/step-job.js';

function setJob(options: object, keys: object) {
  const path = join(folder, fresh().name);
  const target = { uri: `training:${path}`, response: '{id}', ...options };
  return { ...stepJob([], { target, ...keys }), path };
}

test('a key keeps its split whatever the seed and the other rows are, and shards keep to their size', async () => {
  const numbered = (count: number) => save(`${count}.csv`, ['id', ...Array(count).keys()].join('\n'));
  const options = { format: 'alpaca', prompt: '{id}', images: [], validation: 0.1 };
  const few = setJob(options, { source: numbered(2000) });
  const many = setJob({ ...options, seed: 3, shard_size: '20KB' }, { source: numbered(4000) });
  await few.expect(0, 'sync');
  await many.expect(0, 'sync');
  const idsIn = (path: string) => readRejects(path).map(({ instruction }) => Number(instruction));
  const shards = readdirSync(join(many.path, 'validation')).map((name) =>
    join(many.path, 'validation', name),
  );
  const held = idsIn(join(few.path, 'validation.jsonl'));
  expect(
    shards
      .flatMap(idsIn)
      .filter((id) => id < 2000)
      .sort((a, b) => a - b),
  ).toEqual(held);
  expect(Math.abs(held.length - 200)).toBeLessThan(45);
  expect(shards.length).toBeGreaterThan(1);
  expect(Math.max(...shards.map((path) => readFileSync(path).length))).toBeLessThanOrEqual(20_000);
});
