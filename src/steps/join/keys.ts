// The keys of a join as texts, which are equal exactly when the keys are.
import { DataType, type Field, type RecordBatch, Type } from '../../core/arrow.js';
import { columnNamed } from '../../core/columnar/batch.js';
import { isNull } from '../../core/columnar/column.js';
import { floatFormatOf, typeName, typeOf } from '../../core/columnar/field.js';
import { invalid } from '../../core/errors.js';
import { textReader } from '../../formats/values/cast.js';
import { isNested } from '../../formats/values/from-text.js';

function kindOf(field: Field): string {
  return DataType.isInt(typeOf(field)) ? 'integer' : typeName(field);
}

/** Integers of any width match. A number and a text do not: nothing says whether 7 is "7" or "007". */
export function checkKeyTypes(left: Field, right: Field, display: string): void {
  const nested = [left, right].find(isNested);
  if (nested) {
    throw invalid(
      `the step join cannot match on "${nested.name}", which is ${typeName(nested)}`,
      'match on columns of single values',
    );
  }
  if (kindOf(left) !== kindOf(right) && ![left, right].some((field) => typeOf(field).typeId === Type.Null)) {
    throw invalid(
      `the step join matches "${left.name}", which is ${typeName(left)}, ` +
        `with "${right.name}" of ${display}, which is ${typeName(right)}`,
      `give them one type: for CSV or JSON, set source.types to {${left.name}: ${typeName(right)}}; ` +
        'otherwise cast it in a derive step',
    );
  }
}

/** Reads each row's key as the texts of its values. Null if any of the values is null. */
export function keyPartsReader(
  batch: RecordBatch,
  names: readonly string[],
): (row: number) => string[] | null {
  const parts = names.map((name) => {
    const field = batch.schema.fields.find((one) => one.name === name) as Field;
    const data = columnNamed(batch, name);
    const isFloat = floatFormatOf(field) !== undefined;
    const read = data.nullCount < data.length ? textReader(field, data) : undefined;
    return (row: number): string | null => {
      const text = isNull(data, row) ? null : (read?.(row) ?? null);
      return isFloat && text === '-0.0' ? '0.0' : text;
    };
  });
  return (row) => {
    const texts = parts.map((read) => read(row));
    return texts.includes(null) ? null : (texts as string[]);
  };
}

export function keyText(parts: readonly string[]): string {
  return parts.length === 1 ? parts[0] : JSON.stringify(parts);
}
