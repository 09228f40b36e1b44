// A table's secondary indexes, as the specs of its columns.
import { type ColumnSpec, indexSpecOf } from 'vecferry/connector';
import { type Column, identifyingKey, showDefinition, type Table } from '../catalog.js';
import type { Connection } from '../connection.js';
import { unlessRefused } from '../errors.js';
import { namesIn, ONE_NAME } from '../foreign-keys.js';

/** The catalog does not name an index's parser. */
const NGRAM_INDEX = new RegExp(`^ +FULLTEXT KEY (${ONE_NAME}) .* WITH PARSER \\W?ngram`, 'gm');

/** A spec describes one column, so a B-tree on several is left out. */
export async function readSpecs(
  connection: Connection,
  table: Table,
): Promise<Map<Column | undefined, ColumnSpec>> {
  const specs = new Map<Column | undefined, ColumnSpec>();
  const hasFullText = table.indexes.some(({ type }) => type === 'FULLTEXT');
  const definition = hasFullText ? await showDefinition(connection, table).catch(unlessRefused) : '';
  const ngrams = Array.from(definition?.matchAll(NGRAM_INDEX) ?? [], ([, name]) => namesIn(name)[0]);
  for (const index of table.indexes.filter((it) => it !== identifyingKey(table))) {
    const { name, type, parts } = index;
    for (const { column } of parts) {
      if (type === 'FULLTEXT') {
        const native = parts.length > 1 ? { store: 'mysql', params: { index: name } } : undefined;
        const analyzer = ngrams.includes(name) ? 'ngram' : 'standard';
        specs.set(column, { full_text: { analyzer, native }, ...specs.get(column) });
      } else if (parts.length === 1 && /^(BTREE|HASH)$/.test(type)) {
        specs.set(column, {
          ...specs.get(column),
          indexes: [indexSpecOf({ store: 'mysql', type: 'BTREE' })],
        });
      }
    }
  }
  return specs;
}
