// One shuffled epoch through the library's loader: node epoch.js LOCATION RESULT
import { writeFileSync } from 'node:fs';
import { openLoader } from '../dist/src/index.js';

const [location, result] = process.argv.slice(2);
const PLANES = 3 * 224 * 224;
const CENTRE = 112 * 224 + 112;

const loader = await openLoader(location, { batchSize: 32, shuffle: true });
let [images, total] = [0, 0];
for await (const { pixels, mask } of loader.batches()) {
  mask.forEach((isThere, slot) => {
    images += isThere;
    total += pixels[slot * PLANES + CENTRE];
  });
}
await loader.close();
writeFileSync(result, JSON.stringify({ images, centre: total / images }));
