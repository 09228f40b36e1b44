// Fetches rows in a wholly random order, 32 at a time, and decodes nothing: node random-rows.js LOCATION ROWS
import { batchBytes, epochOrder, resolveLocation, withRun } from '../dist/scripts/internals.js';

const [location, wanted] = process.argv.slice(2);

await withRun({ readOnly: true, retryForMs: 0 }, {}, async (run) => {
  const { rows } = await run.open((await resolveLocation(location, {})).source);
  const ids = [];
  for await (const listed of rows.list([])) {
    ids.push(...listed.ids);
  }
  const order = epochOrder(ids.length, undefined, { shuffle: true, seed: 0 }, 0).subarray(0, Number(wanted));
  for (let start = 0; start < order.length; start += 32) {
    const some = Array.from(order.subarray(start, start + 32), (place) => ids[place]);
    const { batch } = await rows.take(some, ['image1', 'image2', 'image3']);
    if (batchBytes(batch) < 10_000 * some.length) {
      throw new Error('the rows came without their images');
    }
  }
});
