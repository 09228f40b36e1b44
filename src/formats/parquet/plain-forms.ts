// Finds the columns of a set of files that DuckDB and Spark read just as vecferry does, so that they may read them
// directly.
import { typeName } from '../../core/columnar/field.js';
import { plainField } from '../../core/columnar/plain.js';
import type { Footer } from './footer.js';
import type { ColumnNode } from './tree.js';

/** The engines give these names to columns of their own. */
const RESERVED = /^(file_index|file_row_number|_metadata|_tmp_metadata_row_index)$/i;

/** Readers differ on INT96 times, on the lists of old writers, and on integers that only Arrow's schema makes times of. */
function isPlainForm(node: ColumnNode, depth = 1): boolean {
  if (node.kind !== 'leaf') {
    const isMap = typeName(node.field).startsWith('map<');
    return node.children.every((child) =>
      isPlainForm(child, depth + (node.kind === 'list' && !isMap ? 2 : 1)),
    );
  }
  const { type, logical_type: logical, converted_type: converted } = node.element;
  const isBareTime = /^(timestamp|time|date)/.test(typeName(node.field)) && !logical && !converted;
  return node.path.length === depth && type !== 'INT96' && !isBareTime;
}

export class PlainForms {
  /** By name, the type that all files so far hold the column in. */
  #types: Map<string, string> | undefined;

  get columns(): ReadonlySet<string> {
    return new Set(this.#types?.keys());
  }

  add({ columns }: Footer): void {
    const names = columns.map(({ field }) => field.name.toLowerCase());
    const isClear = new Set(names).size === names.length && !names.some((name) => RESERVED.test(name));
    const types = columns
      .filter((node) => isClear && isPlainForm(node))
      .map(({ field }): [string, string] => [field.name, typeName(plainField(field))]);
    const before = this.#types;
    this.#types = new Map(types.filter(([name, type]) => !before || before.get(name) === type));
  }
}
