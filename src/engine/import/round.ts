// One round of imports, of the files that are new to the target. Each is checked while those before it are imported.
import type { RecordBatch } from '../../core/arrow.js';
import { type FilePlan, FileRefusal, type FileToImport, type Importer } from '../../core/contracts/import.js';
import { LedgerDamage } from '../ledger/frames.js';
import { Ledger } from '../ledger/ledger.js';
import type { Run } from '../run.js';
import type { RunLease } from '../state/run-lease.js';
import { blameFile, checkFile } from './check.js';
import { SentKeys } from './keys.js';
import type { FileRecord, Records } from './records.js';
import type { FileReport } from './result.js';

interface RoundSettings {
  readonly run: Run;
  readonly lease: RunLease;
  readonly importer: Importer;
  readonly atLeastOnce: boolean;
  /** Opens the records of a collection that the round has only just created. */
  readonly openRecords: () => Promise<Records>;
  readonly onRows: (rows: number, bytes: number) => void;
  readonly onFile: (file: FileToImport, report: Omit<FileReport, 'file'>) => void;
}

type Counted = Pick<FileRecord, 'rows' | 'digest'>;

class Round {
  /** One for each file that was sent. It resolves when the file's import has ended and its record is written. */
  readonly imports: Promise<void>[] = [];

  constructor(
    private readonly settings: RoundSettings,
    private readonly records: Records,
    private readonly sent: SentKeys,
  ) {}

  async take(file: FileToImport): Promise<void> {
    const { run, importer, onRows, onFile } = this.settings;
    const { signal } = run.context;
    using keys = new Ledger();
    let counted: Counted | undefined;
    try {
      const plan = await importer.plan(file).catch((error: unknown) => blameFile(error, signal));
      const { rows, sum } = await checkFile(plan, keys, signal, onRows);
      counted = { rows, digest: sum.toString(16) };
      const duplicate = this.records.findDuplicate(file, counted.digest);
      if (duplicate || rows === 0) {
        await this.records.put(file, { ...counted, status: 'imported', tasks: duplicate?.tasks });
        const reason =
          duplicate && duplicate.file !== file.display ? `it was imported as ${duplicate.file}` : undefined;
        return onFile(file, { status: duplicate ? 'unchanged' : 'imported', rows, reason });
      }
      await this.#send(file, plan, keys, counted);
    } catch (error) {
      await this.#fail(file, counted, error);
    }
  }

  async #send(file: FileToImport, plan: FilePlan, keys: Ledger, counted: Counted): Promise<void> {
    const { records, sent } = this;
    const { run, atLeastOnce, onFile } = this.settings;
    const { key, columns } = plan;
    const before = records.of(file);
    if (!key && !atLeastOnce && before && before.status !== 'started' && before.rows > 0) {
      const what =
        before.status === 'imported'
          ? 'it has changed since it was imported'
          : 'some of its rows may have been imported';
      throw new FileRefusal(
        `${what}, and with no key, rows that are there already would be doubled`,
        'name a field that identifies a row with --key, or accept that with at_least_once: true',
      );
    }
    for (const { column, conversion, lossy } of columns.filter((one) => one.conversion !== undefined)) {
      (lossy ? run.context.warn : run.context.info)(`column "${column}": ${conversion}`);
    }
    const findKnown =
      key && (await sent.add(keys))
        ? (batch: RecordBatch): boolean[] => sent.findKnown(batch, key)
        : undefined;
    await records.put(file, { ...counted, status: 'started' });
    const { ended } = await plan.send({ recordId: records.idOf(file), rows: counted.rows, findKnown });
    const recorded = ended.then(
      async ({ how, why, upserted, tasks }) => {
        await records.put(file, { ...counted, status: 'imported', tasks });
        onFile(file, { status: 'imported', rows: counted.rows, how, upserted, tasks, reason: why });
      },
      (error: unknown) => this.#fail(file, counted, error),
    );
    this.imports.push(recorded.catch((error: unknown) => run.abort(error)));
  }

  async #fail(file: FileToImport, counted: Counted | undefined, error: unknown): Promise<void> {
    if (!(error instanceof FileRefusal)) {
      throw error;
    }
    if (error.isPartial && counted) {
      await this.records.put(file, { ...counted, status: 'partial' });
    }
    const { message: reason, hint } = error;
    this.settings.onFile(file, { status: 'failed', rows: counted?.rows ?? null, reason, hint });
  }
}

/** `known` are the records from before the round, if the target was there to have any. */
export async function importRound(
  files: readonly FileToImport[],
  known: Records | undefined,
  settings: RoundSettings,
): Promise<void> {
  const { run, lease, importer } = settings;
  let sent = known && (await SentKeys.open(lease, known.identity));
  try {
    const isEmpty = await importer.begin(sent?.isEmpty === false ? (known?.rows ?? 0) : 0);
    const records = known ?? (await settings.openRecords());
    sent ??= await SentKeys.open(lease, records.identity);
    if (isEmpty && !sent.isEmpty) {
      await sent.clear();
    }
    const round = new Round(settings, records, sent);
    for (const file of files) {
      await round.take(file);
    }
    await importer.settle(() => Promise.all(round.imports).then(() => run.context.signal.throwIfAborted()));
  } catch (error) {
    if (error instanceof LedgerDamage) {
      await sent?.clear();
    }
    throw error;
  } finally {
    sent?.close();
  }
}
