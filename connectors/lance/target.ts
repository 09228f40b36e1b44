// Opens a table as a target. Decides what a run will do to the table, and refuses what cannot work.
import type {
  FileAddress,
  RunContext,
  StoredRows,
  Target,
  TargetInput,
  TargetPlan,
  Writer,
} from 'vecferry/connector';
import {
  failed,
  formatRows,
  indexesWhere,
  invalid,
  markFiles,
  MODES,
  Schema,
  takeRows,
  typeName,
} from 'vecferry/connector';
import { lanceReason } from './errors.js';
import { TableFolder } from './folder.js';
import { checkWritable } from './format/features.js';
import type { Manifest } from './format/manifest.js';
import { mapColumns, type TableMapping, wholeRows } from './mapping.js';
import type { TargetOptions } from './options.js';
import { keyFinder, readStored, schemaDifferences, searchesOf } from './read-back.js';
import { updateIndexes } from './search/build.js';
import { CAPABILITIES } from './search/capabilities.js';
import { planIndexes } from './search/plan.js';
import { readSearch } from './search/stored.js';
import { notATable, peekHead, type PinnedTable, readHead } from './table.js';
import { keyOf } from './types.js';
import { CommitTracker } from './write/commits.js';
import { encodeChunk } from './write/encoder.js';
import { clearAbandoned, isVacant, markersIn } from './write/markers.js';
import { findPrepared, LanceWriter, type PreparedDraft } from './write/writer.js';

const TRIAL_ROWS = 8;

interface OpenTable {
  readonly folder: TableFolder;
  readonly head: PinnedTable | undefined;
  readonly options: TargetOptions;
  readonly context: RunContext;
  /** They are closed with the target. */
  readonly writers: LanceWriter[];
}

function mergeKeyOf({ mode, key }: TargetInput): readonly string[] | undefined {
  return mode === 'sync' || mode === 'upsert' ? key : undefined;
}

/** Has Lance encode the first rows in a temporary folder. Returns the manifest that it wrote for them. */
async function tryEncoding(mapping: TableMapping, { sample }: TargetInput): Promise<Manifest> {
  const { schema, fileFormat, absent } = mapping;
  const { batch, badRows } = mapping.convert(sample);
  const good = indexesWhere(batch.numRows, (row) => !badRows.has(row)).slice(0, TRIAL_ROWS);
  // The sample holds placeholders where the source could not read a value, and those are null.
  const rows = wholeRows(mapping, takeRows(batch, absent.every((field) => field.nullable) ? good : []));
  try {
    return (await encodeChunk([rows], schema, fileFormat)).manifest;
  } catch (error) {
    const reason = lanceReason(error);
    if (/\(IO\)|os error|^E[A-Z]+:/.test(reason)) {
      throw failed(`cannot write temporary data: ${reason}`, 'point TMPDIR at a folder with free space');
    }
    for (const [index, field] of schema.fields.entries()) {
      await encodeChunk([rows.selectAt([index])], new Schema([field]), fileFormat).catch((cause: unknown) => {
        throw invalid(
          `column "${field.name}": Lance's file format ${fileFormat} cannot hold ${typeName(field)}: ${lanceReason(cause)}`,
          'give it another type under target.types, or leave it out with source.columns',
        );
      });
    }
    throw invalid(`Lance cannot hold these columns: ${reason}`);
  }
}

function checkAbsent({ absent }: TableMapping, head: PinnedTable | undefined, input: TargetInput): void {
  const needed = absent.find((field) => !field.nullable);
  if (head && needed && !(mergeKeyOf(input) && head.rowCount > 0)) {
    throw invalid(
      `column "${needed.name}" of ${head.folder.display} is not nullable, and the job does not supply it`,
      'supply it, or make it nullable in the table',
    );
  }
}

function tableActions(mapping: TableMapping, head: PinnedTable | undefined, input: TargetInput): string[] {
  const { absent, fileFormat } = mapping;
  if (!head) {
    return [`create the table, in file format ${fileFormat}`];
  }
  if (input.mode === 'replace') {
    return [
      `replace the table's schema and its ${formatRows(head.rowCount)}; version ${head.version} keeps them`,
    ];
  }
  const names = absent.map(({ name }) => `"${name}"`).join(', ');
  const kept = mergeKeyOf(input)
    ? `keep ${names} in rows that exist, and leave it null in new ones`
    : `leave ${names} null`;
  return absent.length > 0 ? [kept] : [];
}

function rowWarnings(mapping: TableMapping, head: PinnedTable | undefined, input: TargetInput): string[] {
  const { key } = input;
  const needed = mapping.absent.find((field) => !field.nullable);
  const tableKey = head && !mapping.isNew ? keyOf(head.schema) : undefined;
  const warnings = [
    mergeKeyOf(input) &&
      tableKey &&
      String(tableKey.toSorted()) !== String(key?.toSorted()) &&
      `rows are matched by ${key?.join(', ')}, but the table's own key is ${tableKey.join(', ')}`,
    needed &&
      `column "${needed.name}" is not nullable and the job does not supply it, so a new key will stop the run`,
  ];
  return warnings.filter((warning) => typeof warning === 'string');
}

async function* fromLatest(
  folder: TableFolder,
  read: (head: PinnedTable) => AsyncIterable<StoredRows>,
): AsyncGenerator<StoredRows> {
  const head = await readHead(folder);
  try {
    yield* head ? read(head) : [];
  } finally {
    head?.native.close();
  }
}

async function planTable(table: OpenTable, input: TargetInput): Promise<TargetPlan> {
  const { folder, head, options, context } = table;
  if (head) {
    checkWritable(head.manifest, folder.display);
  }
  const mapped = mapColumns(input, head, options, folder.display);
  checkAbsent(mapped, head, input);
  const before = head && (await readSearch(head));
  const search = planIndexes(mapped, input, options, before, head?.rowCount ?? 0);
  const mapping = { ...mapped, schema: search.schema };
  const template = await tryEncoding(mapping, input);

  const mergeKey = mergeKeyOf(input);
  const appendKey = input.mode === 'append' ? input.key : undefined;
  const afterCommit = (): Promise<void> => updateIndexes(folder, search.indexes, context);
  const commits = new CommitTracker(folder, context);
  const mayRepeat = input.mode !== 'append' || input.key !== undefined || input.atLeastOnce;
  const find = keyFinder(mapping.supplied, context.signal);
  const { jobId } = input;
  const writing = { folder, head, mapping, template, mergeKey, appendKey, jobId, commits, afterCommit };
  const openWriter = async (resumed?: PreparedDraft): Promise<Writer> => {
    const writer = new LanceWriter(writing, context, resumed);
    table.writers.push(writer);
    await writer.begin();
    return writer;
  };
  return {
    exists: head !== undefined,
    columns: mapping.columns,
    hasRows: Boolean(head?.rowCount),
    actions: [...tableActions(mapping, head, input), ...search.actions, ...search.notices],
    warnings: [...mapping.warnings, ...rowWarnings(mapping, head, input), ...search.warnings],
    get differences() {
      return head ? [...schemaDifferences(head, mapping.supplied), ...search.differences] : [];
    },
    keepsSpec: true,
    searchable: CAPABILITIES,
    convert(batch) {
      const converted = mapping.convert(batch);
      search.notice(converted.batch);
      return converted;
    },
    openWriter() {
      search.notices.forEach(context.info);
      return openWriter();
    },
    async resumeWriter(answer) {
      const prepared = await findPrepared(writing, answer);
      return prepared && openWriter(prepared);
    },
    wasCommitted: (commitId) =>
      commits.wasCommitted(commitId, mayRepeat, async () => {
        await clearAbandoned(folder, { jobId }, await markersIn(folder));
        await afterCommit();
      }),
    identify: () => commits.identify(),
    showsEveryWrite: true,
    countRows: async () => (await peekHead(folder))?.rowCount ?? 0,
    readBack: () => fromLatest(folder, (latest) => readStored(latest, mapping.supplied, context.signal)),
    fetch: (keys) => fromLatest(folder, (latest) => find(latest, keys)),
    marks: markFiles(folder.store, folder.path, () => folder.isTable()),
    searches: () =>
      Promise.resolve(
        head && input.key ? searchesOf(head, mapping.supplied, input.key, before?.indexes ?? []) : [],
      ),
  };
}

export async function openTarget(
  address: FileAddress,
  options: TargetOptions,
  context: RunContext,
): Promise<Target> {
  const folder = await TableFolder.open(address, options.s3, context);
  const writers: LanceWriter[] = [];
  try {
    const head = await readHead(folder);
    if (!head && !(await isVacant(folder))) {
      throw await notATable(folder, 'name a table, or a folder that is absent or empty');
    }
    return {
      modes: MODES,
      key: head && keyOf(head.schema),
      place: await folder.store.place(folder.path),
      plan: (input) => planTable({ folder, head, options, context, writers }, input),
      async close(): Promise<void> {
        await Promise.allSettled(writers.map((writer) => writer.close()));
        head?.native.close();
        await folder.close();
      },
    };
  } catch (error) {
    await folder.close();
    throw error;
  }
}
