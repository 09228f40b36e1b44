// `fetch`: the bytes that a column of paths and URLs names.
import { Binary, Field, type Schema } from '../../core/arrow.js';
import { forEachLimited } from '../../core/async/concurrency.js';
import { bytesColumn, columnBytes } from '../../core/columnar/column.js';
import { withNamedBy } from '../../core/columnar/named-by.js';
import { type BadRow, refuseIn } from '../../core/contracts/bad-rows.js';
import type { BatchWithFiles, Step, StepContext } from '../../core/contracts/step.js';
import { VecferryError } from '../../core/errors.js';
import { BatchSizer } from '../batch-sizer.js';
import { textField, textsIn, withColumns, withFields } from '../columns.js';
import { NamedFiles } from '../named-files.js';
import { addTo, countedIn, refuseOrDrop } from '../report.js';
import type { Download, Downloader } from './downloader.js';
import type { FetchOptions } from './options.js';

const BATCH_BYTES = 32 << 20;
/** A batch waits for its slowest file, so it has several for each connection. */
const FILES_PER_CONNECTION = 8;
/** One column of a batch cannot hold 2 GiB. */
const MAX_BATCH_BYTES = 2e9;

function isWebUrl(place: string): boolean {
  return /^\s*https?:/i.test(place);
}

export function openFetch(input: Schema, options: FetchOptions, context: StepContext): Step {
  const { name } = textField('fetch', options.input, input);
  const { output = name, concurrency, max_size: maxBytes } = options;
  const field = new Field(output, new Binary(), true);
  const schema = withFields(input, [output === name ? field : withNamedBy(field, [name])]);
  const files = new NamedFiles({ ...options, maxBytes, staysInFolder: true }, context);
  const sizer = new BatchSizer(BATCH_BYTES, concurrency, FILES_PER_CONNECTION * concurrency);
  let downloader: Promise<Downloader> | undefined;

  function web(): Promise<Downloader> {
    downloader ??= import('./downloader.js').then(
      ({ Downloader }) => new Downloader(options, context.signal),
    );
    return downloader;
  }

  async function get(place: string): Promise<Download> {
    if (isWebUrl(place)) {
      return (await web()).get(place);
    }
    const { content, stamp } = await files.readOne(place);
    const remedy = "mend the path, or the step's base";
    return { content: typeof content === 'string' ? { reason: content, remedy } : content, stamp };
  }

  return {
    schema,
    effect: { makes: new Map([[output, [name]]]) },
    files: {
      concurrency,
      hasChanged: async (file) => (isWebUrl(file.path) ? await web() : files).hasChanged(file),
    },
    get batchRows(): number {
      return sizer.rows;
    },
    async apply(batch, effort): Promise<BatchWithFiles> {
      const places = textsIn(batch, name);
      const outcomes = new Map<string | null, Download>();
      let held = 0;
      const getOne = async (place: string): Promise<void> => {
        const got = await get(place);
        held += Buffer.isBuffer(got.content) ? got.content.length : 0;
        if (held > MAX_BATCH_BYTES) {
          const message = `fetch: the files that one batch names in "${name}" pass 2 GB, the limit`;
          const hint = "lower the step's concurrency or its max_size";
          throw new VecferryError('stopped', message, { hint });
        }
        outcomes.set(place, got);
      };
      await forEachLimited([...new Set(places)].filter(Boolean) as string[], getOne, concurrency);
      const badRows = new Map<number, BadRow>();
      const report = countedIn(context, effort);
      const refuse = refuseOrDrop(options.on_error, refuseIn(badRows, name), report);
      const values = places.map((place, row) => {
        const got = outcomes.get(place)?.content;
        if (got && !Buffer.isBuffer(got)) {
          refuse(row, got.reason, got.remedy);
        }
        return Buffer.isBuffer(got) ? got : null;
      });
      const column = bytesColumn(values, new Binary());
      const fetched = values.filter(Boolean).length;
      sizer.note(columnBytes(column), fetched);
      if (report) {
        addTo(report, 'fetched', fetched);
      }
      const read = places.map((path) => {
        const stamp = outcomes.get(path)?.stamp;
        return path && stamp !== undefined ? { path, stamp } : undefined;
      });
      return { batch: withColumns(batch, schema, new Map([[output, column]])), badRows, files: read };
    },
    close: async () => void (await Promise.all([files.close(), (await downloader)?.close()])),
  };
}
