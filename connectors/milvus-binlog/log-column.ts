// Reads one column of a binlog from start to end, across its events and row groups.
import { type Data, gather, type Leaf, openRowGroup, type TakeRows } from 'vecferry/connector';
import type { Binlog } from './binlog.js';

/** Gives the next rows, one at least and no more than are left. One call at a time. */
export type TakeColumn = (rows: number) => Promise<Data>;

export function leavesOf({ payloads }: Binlog): readonly Leaf[] {
  return payloads[0].footer.columns as readonly Leaf[];
}

/** The column in the type that Parquet gives it. */
export function openColumn({ payloads }: Binlog, place: number): TakeColumn {
  const groups = payloads.flatMap(({ file, footer }) =>
    footer.rowGroups.map((group, index) => ({
      rows: Number(group.num_rows),
      open: () => openRowGroup(file, footer, index, [footer.columns[place]]).take,
    })),
  );
  let [next, left] = [0, 0];
  let take: TakeRows;
  return async (rows) => {
    // Storage v2 has row groups of about a megabyte, so those of one batch are fetched side by side.
    const reads: Promise<Data[]>[] = [];
    for (let wanted = rows; wanted > 0;) {
      while (left === 0) {
        const group = groups[next++];
        take = group.open();
        left = group.rows;
      }
      const count = Math.min(wanted, left);
      reads.push(take(count));
      wanted -= count;
      left -= count;
    }
    const pieces = (await Promise.all(reads)).flat();
    const spans = pieces.map((data) => ({ data, start: 0, end: data.length }));
    return pieces.length === 1 ? pieces[0] : gather(pieces[0].type, spans);
  };
}
