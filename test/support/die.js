// Preloaded into the built command, this signals its process at a boundary. `dieAt` in dying.ts sets it up.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { CONNECTORS } from '../../dist/scripts/internals.js';

const { boundary, count, signal, delayMs } = JSON.parse(process.env.VECFERRY_TEST_DIE);
let passed = 0;
let hasWritten = false;

async function reach(name) {
  if (new RegExp(`^(${boundary})$`).test(name) && ++passed === count) {
    const send = () => process.kill(process.pid, signal);
    if (delayMs > 0) {
      setTimeout(send, delayMs).unref();
      return;
    }
    send();
    // A signal that is handled arrives on a later turn.
    await sleep(50);
  }
}

/** Replaces a method, if the object has it, by `around(call, ...arguments)`. */
function wrap(object, method, around) {
  const original = object?.[method];
  if (original) {
    object[method] = (...values) => around(() => original.apply(object, values), ...values);
  }
}

function watchWriter(writer) {
  for (const method of ['write', 'delete', 'prepare', 'finish']) {
    wrap(writer, method, async (call) => {
      await reach(`before ${method}`);
      const result = await call();
      hasWritten ||= method === 'write';
      await reach(method === 'prepare' && result === undefined ? 'declined' : `after ${method}`);
      return result;
    });
  }
  return writer;
}

for (const entry of CONNECTORS) {
  wrap((await entry.load()).connector.target, 'open', async (open) => {
    const target = await open();
    wrap(target, 'plan', async (makePlan) => {
      const plan = await makePlan();
      for (const method of ['openWriter', 'resumeWriter']) {
        wrap(plan, method, async (call) => watchWriter(await call()));
      }
      return plan;
    });
    return target;
  });
}

for (const method of ['rename', 'link', 'rm']) {
  wrap(fs.promises, method, async (call, ...values) => {
    const path = String(values[method === 'rm' ? 0 : 1]);
    const isCheckpoint = hasWritten && method === 'rename' && path.endsWith('job.json');
    const name = isCheckpoint ? 'checkpoint' : `${method} ${path}`;
    await reach(`before ${name}`);
    await call();
    await reach(`after ${name}`);
  });
}
syncBuiltinESMExports();
