// The process of a run that the conformance kit kills.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { messageOf } from '../core/errors.js';
import { Harness } from './harness.js';
import { makeRows } from './rows.js';
import { type KillOrder, runUntil } from './stops.js';

const [{ state, stop, ...subject }] = (await once(process, 'message')) as [KillOrder];
const harness = new Harness({ ...subject, location: () => stop.at }, state);
try {
  assert.ok(
    await harness.withReadPlan(stop.at, makeRows(10), ({ exists }) => exists),
    'another process finds nothing at the location. Give a store that lives in memory as an object, and not by its path',
  );
  await runUntil(harness, stop, () => process.kill(process.pid, 'SIGKILL'));
} catch (error) {
  process.stderr.write(messageOf(error));
}
process.exit(1);
