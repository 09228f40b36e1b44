// `join`: each batch's keys are looked up in an index, and only then are the matching rows' columns fetched.
import { randomUUID } from 'node:crypto';
import { type Data, type RecordBatch, Schema, Type } from '../../core/arrow.js';
import { batchBytes, columnsOf, makeBatch, takeRows } from '../../core/columnar/batch.js';
import { typeOf } from '../../core/columnar/field.js';
import { gatherRows, nullColumn } from '../../core/columnar/gather.js';
import type { BadRow, CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { RowAccess } from '../../core/contracts/row-access.js';
import type { Step, StepContext } from '../../core/contracts/step.js';
import type { Effort } from '../../core/contracts/transform.js';
import { formatRows } from '../../core/text/units.js';
import { isNested } from '../../formats/values/from-text.js';
import { describeKey, NAMED_KEYS, repeatedKey } from '../../sql/join-keys.js';
import { BatchSizer } from '../batch-sizer.js';
import { addTo, countedIn } from '../report.js';
import { queryOnlyStep } from '../whole-table.js';
import { type JoinColumns, joinColumns } from './columns.js';
import { type KeyIndex, MAX_ROWS } from './key-index.js';
import { keyPartsReader } from './keys.js';
import type { JoinOptions } from './options.js';
import { RightSide } from './right-side.js';

const BATCH_BYTES = 6 << 20;
const MAX_BATCH_ROWS = 4096;
const PROBED_ROWS = 8;
/** The most that all the matches of one row may take together. */
const MAX_MATCH_BYTES = 256 << 20;

/** The rows to give: for each, its left row, and the id of its right one if it has one. */
interface Pairs {
  readonly rows: number[];
  readonly ids: (bigint | undefined)[];
  readonly badRows: Map<number, BadRow>;
}

class Join {
  readonly sizer = new BatchSizer(BATCH_BYTES, 1, MAX_BATCH_ROWS);
  /** Opened at the first batch: that may read the whole right side, which a run with nothing to do is spared. */
  #opening: Promise<[RowAccess, KeyIndex]> | undefined;
  #rowBytes = 0;
  readonly #named = new Set<string>();

  constructor(
    private readonly options: JoinOptions,
    private readonly columns: JoinColumns,
    private readonly open: () => Promise<[RowAccess, KeyIndex]>,
    private readonly schema: Schema,
    private readonly context: StepContext,
  ) {}

  async apply(batch: RecordBatch, effort: Effort): Promise<CheckedBatch> {
    const [access, index] = await (this.#opening ??= this.#start());
    const { rows, ids, badRows } = this.#pair(batch, index, countedIn(this.context, effort) !== undefined);
    const isSame = rows.length === batch.numRows && rows.every((row, place) => row === place);
    const added = await this.#fetch(access, ids, badRows);
    const columns = [...columnsOf(isSame ? batch : takeRows(batch, rows)), ...added];
    return { batch: makeBatch(this.schema, rows.length, columns), badRows };
  }

  async #start(): Promise<[RowAccess, KeyIndex]> {
    const { how, one_to_many: isMany, with: location } = this.options;
    const { taken } = this.columns;
    const [access, index] = await this.open();
    if (index.repeated !== undefined && !isMany && how !== 'anti') {
      throw repeatedKey(location.display, index.repeated);
    }
    // A few rows are fetched to estimate their size. They go one at a time, since they may be very large.
    const probes = taken.length > 0 ? index.sampleIds(PROBED_ROWS) : [];
    for (const id of probes) {
      this.#rowBytes += batchBytes((await access.take([id], taken)).batch) / probes.length;
    }
    this.sizer.expect(how === 'anti' ? 0 : Math.max(this.#rowBytes, 64) * index.maxMatches);
    return [access, index];
  }

  #pair(batch: RecordBatch, index: KeyIndex, isCounted: boolean): Pairs {
    const { how } = this.options;
    const { leftKeys } = this.columns;
    const readKey = keyPartsReader(batch, leftKeys);
    const pairs: Pairs = { rows: [], ids: [], badRows: new Map() };
    const give = (row: number, id?: bigint): void => void (pairs.rows.push(row), pairs.ids.push(id));
    for (let row = 0; row < batch.numRows; row++) {
      const key = readKey(row);
      const matches = key ? index.find(key) : [];
      if (isCounted) {
        this.#count(key, matches.length > 0);
      }
      if (matches.length > 1 && matches.length * this.#rowBytes > MAX_MATCH_BYTES) {
        pairs.badRows.set(pairs.rows.length, {
          column: leftKeys[0],
          reason: `it matches ${formatRows(matches.length)}, which would take more than 256 MB`,
          remedy: 'put the side with many rows on the left',
        });
        give(row);
      } else if (matches.length === 0 && how !== 'inner') {
        give(row);
      } else if (how !== 'anti') {
        matches.forEach((id) => give(row, id));
      }
    }
    return pairs;
  }

  #count(key: readonly string[] | null, isMatched: boolean): void {
    const { report } = this.context;
    const hasKey = key !== null && (isMatched || key.some((part) => part !== ''));
    addTo(report, hasKey ? (isMatched ? 'matched' : 'unmatched') : 'without_key', 1);
    if (hasKey && !isMatched && this.#named.size < NAMED_KEYS) {
      report.first_unmatched = [...this.#named.add(describeKey(this.columns.leftKeys, key))].join('; ');
    }
  }

  async #fetch(access: RowAccess, ids: Pairs['ids'], badRows: Pairs['badRows']): Promise<Data[]> {
    const { taken, added } = this.columns;
    const found = ids.filter((id) => id !== undefined);
    if (found.length === 0 || taken.length === 0) {
      return added.map((field) => nullColumn(typeOf(field), ids.length));
    }
    const places = new Map([...new Set(found)].map((id, place) => [id, place]));
    const right = await access.take([...places.keys()], taken);
    this.sizer.note(batchBytes(right.batch), places.size);
    const rows = ids.map((id) => (id === undefined ? undefined : places.get(id)));
    rows.forEach((place, row) => {
      const bad = place === undefined ? undefined : right.badRows.get(place);
      if (bad) {
        badRows.set(row, { ...bad, column: added[taken.indexOf(bad.column)]?.name ?? added[0].name });
      }
    });
    const isSame = rows.every((place, row) => place === row);
    return columnsOf(right.batch).map((data) => {
      const none = nullColumn(data.type, 1);
      const pick = (row: number): [Data, number] => (rows[row] === undefined ? [none, 0] : [data, rows[row]]);
      return isSame ? data : gatherRows(data.type, rows.length, pick);
    });
  }
}

export async function openJoin(input: Schema, options: JoinOptions, context: StepContext): Promise<Step> {
  const { with: location, how, one_to_many: isMany } = options;
  const { display } = location;
  const { report } = context;
  const source = await context.openSource(location);
  const columns = joinColumns(input, source.schema, options);
  const { leftKeys, rightKeys, taken, added } = columns;
  const needed = [...new Set([...rightKeys, ...taken])];
  const right = RightSide.of(source, display, context.signal);
  const schema = new Schema([...input.fields, ...added], input.metadata);
  const join = new Join(options, columns, () => right.open(rightKeys, needed), schema, context);
  Object.assign(report, { with: display, match: leftKeys.join(', '), how });
  if (!context.readOnly) {
    ['matched', 'unmatched', 'without_key'].forEach((name) => addTo(report, name, 0));
  }
  const effect = {
    makes: new Map(added.map(({ name }) => [name, leftKeys])),
    ...((how !== 'left' || isMany) && { filtersBy: leftKeys }),
    ...(isMany && { splits: { by: leftKeys[0], key: undefined } }),
  };
  const operations = [{ kind: 'join', source, display, how, isMany, ...columns, report, schema } as const];
  if ((source.rowCount ?? 0) > MAX_ROWS) {
    return { ...queryOnlyStep(operations), effect, snapshotId: source.snapshotId ?? randomUUID() };
  }
  // A query would copy all images or vectors of the right side, where this step fetches the few that match.
  const fetchesWide =
    source.rows && added.some((field) => isNested(field) || typeOf(field).typeId === Type.Binary);
  return {
    schema,
    snapshotId: await right.snapshotId(needed),
    effect,
    relation: fetchesWide ? undefined : { operations },
    get batchRows(): number {
      return join.sizer.rows;
    },
    apply: (batch, effort) => join.apply(batch, effort),
    close: () => right.close(),
  };
}
