// The secondary indexes of a new table. None is unique, so rows can still be merged on several connections at once.
import type { ColumnSort, PlannedFullText, SearchPlan } from 'vecferry/connector';
import { getOrMake, invalid, isJson, isNested, planSearch } from 'vecferry/connector';
import type { Column } from '../catalog.js';
import { isSpatialType, LOB_BYTES } from '../column-type.js';
import type { TargetOptions } from '../options.js';
import type { Server } from '../session.js';
import { quoteName, quoteNames } from '../sql.js';
import type { Binding } from './binding.js';

/** Of MySQL's 64, one is the primary key, and InnoDB takes one for full text. */
const MAX_INDEXES = 62;
const PREFIX_LENGTH = 255;
/** The characters of utf8mb4 that fit an index's 3,072 bytes. */
const LONGEST_WHOLE = 768;
/** These are for text with no spaces between its words. MariaDB has no such parser. */
const NGRAM_ANALYZERS = ['ngram', 'chinese', 'japanese', 'korean'];

export interface NewIndex {
  /** Its line in CREATE TABLE. */
  readonly clause: string;
  readonly columns: readonly Column[];
  readonly isFullText: boolean;
  readonly isAsked: boolean;
}

/** All that a B-tree can order, and that is not text, counts as a number. */
function sortOf({ declared, column: { type } }: Binding): ColumnSort {
  if (isNested(declared) || isJson(declared) || isSpatialType(type) || /^(json|vector)$/.test(type.base)) {
    return 'other';
  }
  return /(char|text)$/.test(type.base) ? 'text' : 'number';
}

export function planSearches(
  bindings: readonly Binding[],
  options: TargetOptions,
  server: Server,
): SearchPlan {
  return planSearch({
    capabilities: {
      store: server.isMariaDb ? 'mariadb' : 'mysql',
      label: server.isMariaDb ? 'MariaDB' : 'MySQL',
      metrics: {},
      indexTypes: [{ name: 'BTREE', on: ['number', 'text'] }],
      needsIndex: false,
      analyzers: ['standard', ...(server.isMariaDb ? [] : NGRAM_ANALYZERS)],
    },
    columns: bindings.map((it) => ({ column: it.declared, field: it.column.name, sort: sortOf(it) })),
    options,
  });
}

/** An index holds only the start of a long string. */
function indexPart({ name, type: { base, size = 0 } }: Column): string {
  const isLob = /(text|blob)$/.test(base);
  const length = isLob ? Math.min(PREFIX_LENGTH, LOB_BYTES[base.slice(0, -4)] >>> 2) : PREFIX_LENGTH;
  return quoteName(name) + (isLob || size > LONGEST_WHOLE ? `(${length})` : '');
}

/** The columns of one index in another MySQL table stay together, since MATCH must name just those. */
function groupFullText(planned: readonly PlannedFullText[]): PlannedFullText[][] {
  const groups = new Map<unknown, PlannedFullText[]>();
  for (const one of planned) {
    const shared = one.native?.store === 'mysql' && !one.isAsked ? one.native.params.index : undefined;
    getOrMake(groups, shared ?? one, () => []).push(one);
  }
  return [...groups.values()];
}

/** `key` names the primary key's columns, the first of which needs no other index. */
export function designIndexes(
  search: SearchPlan,
  columns: readonly Column[],
  key: readonly string[],
  server: Server,
  warn: (text: string) => void,
): NewIndex[] {
  const columnOf = ({ field }: { field: string }): Column =>
    columns.find(({ name }) => name === field) as Column;
  const fullText = groupFullText(search.fullText).map((group): NewIndex => {
    const parser =
      NGRAM_ANALYZERS.includes(group[0].analyzer) && !server.isMariaDb ? ' WITH PARSER ngram' : '';
    const clause = `FULLTEXT (${quoteNames(group.map(({ field }) => field))})${parser}`;
    return { clause, columns: group.map(columnOf), isFullText: true, isAsked: group[0].isAsked };
  });
  const sorted = search.indexes
    .filter(({ field }) => field !== key[0])
    .map((index): NewIndex => {
      const clause = `INDEX (${indexPart(columnOf(index))})`;
      return {
        clause,
        columns: [columnOf(index)],
        isFullText: false,
        isAsked: index.asked.type || !index.from,
      };
    });
  const all = [...fullText, ...sorted].sort((a, b) => Number(b.isAsked) - Number(a.isAsked));
  const left = all.splice(MAX_INDEXES);
  const excess = `a table takes ${MAX_INDEXES} indexes, so there is no room for ${left.map(({ clause }) => clause).join(', ')}`;
  if (left.at(0)?.isAsked) {
    throw invalid(excess, 'name fewer in target.indexes');
  }
  if (left.length > 0) {
    warn(excess);
  }
  return all;
}
