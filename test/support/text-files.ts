// Reads bytes through the CSV and JSON formats, with no disk and no command.
import { sourceOptions as csvOptions } from '../../connectors/csv/options.js';
import { csvInput } from '../../connectors/csv/source.js';
import { sourceOptions as jsonOptions } from '../../connectors/json/options.js';
import { jsonInput } from '../../connectors/json/source.js';
import { typeName } from '../../src/core/columnar/field.js';
import { rowJsonReader } from '../../src/formats/json/write.js';

type Content = string | Buffer;

export function dataFile(display: string, content: Content) {
  const bytes = Buffer.from(content);
  return {
    display,
    size: bytes.length,
    read: async (start, end) => bytes.subarray(start, end),
    async *chunks() {
      for (let start = 0; start < bytes.length; start += 1 << 20) {
        yield bytes.subarray(start, start + (1 << 20));
      }
    },
  };
}

/** `rows` are the good ones as JSON text. An error's message has its hint added. */
async function read(name: string, contents: Content | Content[], formatFor) {
  const said: string[] = [];
  const say = (text: string) => void said.push(text);
  const format = formatFor({ signal: new AbortController().signal, info: say, warn: say });
  const files = [contents].flat().map((content) => dataFile(name, content));
  const opened = await format.open(files, {}).catch((error) => {
    throw new Error(`${error.status}: ${error.message}; ${error.hint}`, { cause: error });
  });
  const rows: string[] = [];
  const bad = [];
  for (const file of files.keys()) {
    for await (const { batch, badRows } of opened.read(file, 0, opened.schema.fields)) {
      const readRow = rowJsonReader(batch);
      for (let row = 0; row < batch.numRows; row++) {
        (badRows.has(row) ? bad : rows).push(badRows.get(row) ?? readRow(row));
      }
    }
  }
  if (opened.rowCount !== rows.length + bad.length) {
    throw new Error(`counted ${opened.rowCount} rows, and gave ${rows.length + bad.length}`);
  }
  const types = Object.fromEntries(opened.schema.fields.map((field) => [field.name, typeName(field)]));
  return { types, rows, bad, said: said.join('\n') };
}

export function readCsv(contents: Content | Content[], options = {}) {
  const settings = { options: csvOptions.parse(options), delimiter: ',', isExact: false };
  return read('a.csv', contents, (context) => csvInput(settings, context));
}

export function readJson(contents: Content | Content[], options = {}, name = 'a.json') {
  return read(name, contents, (context) =>
    jsonInput({ ...jsonOptions.parse(options), isLines: false }, context),
  );
}

/** The records that a splitter finds when its text comes in pieces that end at `cuts`. */
export function splitInPieces(splitter, text: string, cuts: number[]) {
  const records = [];
  const ends = cuts.map((cut) => cut % (text.length + 1)).sort((a, b) => a - b);
  let used = 0;
  for (const [index, end] of [...ends, text.length].entries()) {
    const found = splitter.split(text.slice(used, end), index === ends.length);
    let next = found.next();
    for (; !next.done; next = found.next()) {
      records.push(next.value);
    }
    used += next.value;
  }
  return records;
}
