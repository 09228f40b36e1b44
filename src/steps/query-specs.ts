// Gives the columns of the step `sql` the specs of those that they pass on.
import { type Field, Schema } from '../core/arrow.js';
import { uniteColumnSpecs } from '../files/file-specs.js';
import type { Origin } from '../sql/origins.js';
import { collectionSpec, withColumnSpec } from '../store/spec/column-spec.js';
import { withEvaluator } from './expressions.js';
import { copiedSpec, isSameValue } from './specs.js';

/** DuckDB's parser reads Spark's queries too, once their names are quoted and their columns left out in its way. */
function asDuckDb(query: string): string {
  return query
    .replace(/'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`([^`]*)`/gs, (_, name?: string) =>
      name === undefined ? "''" : `"${name.replaceAll('"', '""')}"`,
    )
    .replace(/\*\s*except\s*\(/gi, '* EXCLUDE (')
    .replace(/\bleft\s+(?=(semi|anti)\s)/gi, '');
}

function withOriginSpec(field: Field, origin: Origin | undefined, before: readonly Field[]): Field {
  const sources = origin?.fields ?? [];
  const isPassed = !origin?.isCast || sources.every((source) => isSameValue(source, field));
  const specs = sources.map((source) => copiedSpec(source, field.name, new Schema([...before])));
  return withColumnSpec(field, isPassed ? uniteColumnSpecs(specs) : undefined);
}

/** `fields` are the query's columns. */
export async function withQuerySpecs(
  fields: readonly Field[],
  query: string,
  tables: ReadonlyMap<string, Schema>,
  isSpark: boolean,
): Promise<Field[]> {
  if ([...tables.values()].every((schema) => collectionSpec(schema).size === 0)) {
    return [...fields];
  }
  const originOf = await withEvaluator(async (evaluator) => {
    const found = await evaluator.findOrigins(isSpark ? asDuckDb(query) : query, tables);
    await evaluator.close();
    return found;
  });
  const described: Field[] = [];
  fields.forEach((field) => described.push(withOriginSpec(field, originOf(field.name), described)));
  return described;
}
