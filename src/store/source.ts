// Makes a source of a store that has no snapshot to offer. It counts first, and fails if it then finds other numbers.
import type { JsonValue } from '../core/contracts/json.js';
import type { Source } from '../core/contracts/source.js';
import { asChecked } from '../core/contracts/bad-rows.js';
import { failed } from '../core/errors.js';
import { formatCount, formatRows } from '../core/text/units.js';

export type CountedSplit = { readonly rows: number; readonly [part: string]: JsonValue };

export interface SourceDriver<Split extends CountedSplit> extends Pick<
  Source<Split>,
  'schema' | 'key' | 'parallelSplits' | 'splits' | 'read' | 'close'
> {
  /** The collection. */
  readonly name: string;
  /** As the `place` of a target. */
  readonly place: string;
  readonly rowCount: number;
  /** The job's `live`: it accepts that writes change the rows while they are read. */
  readonly isLive: boolean | undefined;
}

export function countedSource<Split extends CountedSplit>(driver: SourceDriver<Split>): Source<Split> {
  const check = (counted: number, found: number, where: string): void => {
    if (found !== counted && !driver.isLive) {
      throw failed(
        `${driver.name} changed while it was read: it had ${formatRows(counted)}${where}, and then ${formatCount(found)}`,
        'pause its writers and run again, or set source.live: true to take each row as it is when it is reached',
      );
    }
  };
  return {
    schema: driver.schema,
    key: driver.key,
    snapshot: `as of ${new Date().toISOString().slice(0, 19)}Z`,
    rowCount: driver.isLive ? undefined : driver.rowCount,
    parallelSplits: driver.parallelSplits,
    includes: (place) => place === driver.place,
    async *splits() {
      let rows = 0;
      for await (const split of driver.splits()) {
        rows += split.rows;
        yield split;
      }
      check(driver.rowCount, rows, '');
    },
    async *read(split) {
      let rows = 0;
      for await (const given of driver.read(split)) {
        rows += asChecked(given).batch.numRows;
        yield given;
      }
      check(split.rows, rows, ' in one range of keys');
    },
    close: () => driver.close(),
  };
}
