// A plug-in with one of each kind: `arrow:PATH` as a source and as a target, and the step `upper`.
// It holds a whole file in memory, which keeps it short; a real one would stream.
import { existsSync } from 'node:fs';
import { readFile, rename, writeFile } from 'node:fs/promises';
import { defineSource, defineStep, defineTarget, option, VecferryError } from 'vecferry';
import { Table, tableFromIPC, tableToIPC, Utf8, vectorFromArray } from 'vecferry/arrow';

async function readTable(path) {
  if (!existsSync(path)) {
    throw new VecferryError('invalid', `there is no file at ${path}`, { hint: 'check the path' });
  }
  return tableFromIPC(await readFile(path));
}

export const source = defineSource({
  name: 'arrow',
  async open({ path }) {
    const { schema, numRows, batches } = await readTable(path);
    return {
      schema,
      rowCount: numRows,
      splits: () => batches.keys(),
      async *read(index) {
        yield batches[index];
      },
    };
  },
});

export const target = defineTarget({
  name: 'arrow',
  open: ({ path }) => ({
    modes: ['replace'],
    plan: ({ sample }) => ({
      exists: existsSync(path),
      hasRows: existsSync(path),
      openWriter() {
        const batches = [];
        return {
          write: async (batch) => void batches.push(batch),
          async finish() {
            await writeFile(`${path}.draft`, tableToIPC(new Table(sample.schema, batches), 'file'));
            await rename(`${path}.draft`, path);
          },
        };
      },
      async *readBack() {
        yield* (await readTable(path)).batches.map((batch) => ({ batch }));
      },
    }),
  }),
});

export const upper = defineStep({
  name: 'upper',
  options: { input: option.text() },
  open(schema, { input }) {
    if (!(schema.fields.find(({ name }) => name === input)?.type instanceof Utf8)) {
      throw new VecferryError('invalid', `upper needs a text column, and "${input}" is not one`);
    }
    const toUpper = (texts) => Array.from(texts, (text) => text?.toUpperCase() ?? null);
    return {
      schema,
      apply: (batch) => batch.setChild(input, vectorFromArray(toUpper(batch.getChild(input)), new Utf8())),
    };
  },
});
