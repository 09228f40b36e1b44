// DuckDB's expressions in Spark's SQL. DuckDB binds an expression, which spells out each type and implicit cast, and
// a node is translated only if a rule knows it to be exact for those types.
import type { Field, Schema } from '../../../core/arrow.js';
import { typeName } from '../../../core/columnar/field.js';
import type { Translation } from '../../../core/contracts/relation.js';
import type { DuckDb } from '../../duckdb/batches.js';
import { settleConstants } from './constants.js';
import { identifier } from './literals.js';
import { boundTree } from './plan.js';
import { Obstacle } from './rule.js';
import { writeTree } from './tree.js';
import { hasFixedLength, isNative } from './types.js';

interface Subject {
  readonly body: string;
  /** A FROM clause that gives `columns`, in order. */
  readonly from: string;
  readonly columns: readonly string[];
  readonly schema: Schema;
  /** The result's field. */
  readonly field: Field;
}

function columnSql(name: string, { fields }: Schema): string {
  const [field, ...alike] = fields.filter((one) => one.name.toLowerCase() === name.toLowerCase());
  if (alike.length > 0) {
    throw new Obstacle(`the column "${name}", whose name differs from another's only in case`);
  }
  if (!isNative(field)) {
    throw new Obstacle(`the column "${name}" of type ${typeName(field)}`);
  }
  return identifier(name);
}

export async function translate(
  duck: DuckDb,
  { body, from, columns, schema, field }: Subject,
): Promise<Translation> {
  try {
    const names = columns.map((name) => columnSql(name, schema));
    const tree = await boundTree(duck, body, from, names);
    const sql = writeTree(tree, await settleConstants(duck, tree));
    if (tree.type.kind === 'other' || !isNative(field) || hasFixedLength(field)) {
      throw new Obstacle(`a result of type ${tree.type.name}`);
    }
    return { sql };
  } catch (error) {
    if (error instanceof Obstacle) {
      return { obstacle: error.message };
    }
    throw error;
  }
}
