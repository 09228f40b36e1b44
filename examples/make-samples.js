// Writes two small made-up tables beside this file, for the jobs here: products.lance and digits.lance.
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';

const here = dirname(fileURLToPath(import.meta.url));

const THINGS = ['hiking boots', 'frying pan', 'headphones', 'tent', 'coffee grinder'];
const KINDS = ['Light', 'Sturdy', 'Compact', 'Classic'];
const COLOURS = ['red', 'green', 'blue', 'black', 'white'];

/** The ten digits, three pixels wide and five high. */
const FONT = [
  '### .#. ### ### #.# ### ### ### ### ###',
  '#.# ##. ..# ..# #.# #.. #.. ..# #.# #.#',
  '#.# .#. ### ### ### ### ### ..# ### ###',
  '#.# .#. #.. ..# ..# ..# #.# ..# #.# ..#',
  '### ### ### ### ..# ### ### ..# ### ###',
];

const oneOf = (names, chosen) => names.map((name) => Number(name === chosen));

function product(id) {
  const [thing, kind, colour] = [THINGS[id % 5], KINDS[id % 4], COLOURS[Math.floor(id / 20)]];
  return {
    id: BigInt(id),
    sku: `P-${1000 + id}`,
    title: `${kind} ${thing}`,
    description: `Comes in ${colour}.`,
    price: 10 + id / 2,
    status: id % 10 === 9 ? 'retired' : 'live',
    embedding: [...oneOf(THINGS, thing), ...oneOf(KINDS, kind), ...oneOf(COLOURS, colour)],
  };
}

/** A digit at one of several places in a picture of 8 by 8. */
function digit(id) {
  const [value, left, top] = [id % 10, Math.floor(id / 10) % 5, Math.floor(id / 50)];
  const vector = Array.from({ length: 64 }, (_, pixel) => {
    const glyphRow = FONT[(pixel >> 3) - top]?.split(' ')[value];
    return Number(glyphRow?.[(pixel & 7) - left] === '#');
  });
  return { id: BigInt(id), digit: BigInt(value), vector };
}

// LanceDB reads this as it loads, and otherwise warns that a new table did not exist.
process.env.LANCEDB_LOG ??= 'error';
const database = await (await import('@lancedb/lancedb')).connect(here);
const write = (name, length, row) =>
  database.createTable(
    name,
    Array.from({ length }, (_, id) => row(id)),
    { mode: 'overwrite' },
  );

const products = await write('products', 100, product);
// LanceDB infers no type from a Date.
await products.addColumns([{ name: 'updated_at', valueSql: 'to_timestamp_seconds(1767225600 + 3600 * id)' }]);
await write('digits', 200, digit);
console.log(`wrote products.lance and digits.lance in ${here}`);
