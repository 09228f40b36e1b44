// Binds a job's columns to a store's fields, and converts batches by that binding.
import { type Data, type Field, type RecordBatch, Schema } from '../core/arrow.js';
import { columnsOf, makeBatch } from '../core/columnar/batch.js';
import { typeName } from '../core/columnar/field.js';
import { type BadRow, type CheckedBatch, type Refuse, refuseIn } from '../core/contracts/bad-rows.js';
import type { ColumnPlan } from '../core/contracts/column-plan.js';
import type { Tolerance } from '../core/contracts/spec.js';
import type { TargetPlan } from '../core/contracts/target.js';
import type { Cast } from '../formats/values/cast.js';

export interface BoundColumn {
  /** As the source declares it. */
  readonly declared: Field;
  /** The type that holds the store's values exactly, under the column's name. Rows are written and read back in it. */
  readonly stored: Field;
  /** From the column's plain form to `stored`. It refuses each value that the store would refuse or alter. */
  readonly cast: Cast;
  /** The field, as the store names it and its type. */
  readonly shown: { readonly field: string; readonly type: string };
  /** For a store that alters this column's values a little, whatever they are. */
  readonly tolerance?: Tolerance | undefined;
}

export interface Binding {
  /** In the source's order. */
  readonly columns: readonly BoundColumn[];
  /** Checks what concerns several columns of a converted row, such as its size. */
  readonly checkRows?: (columns: readonly Data[], refuser: (column: string) => Refuse) => void;
}

export function storedSchema({ columns }: Binding): Schema {
  return new Schema(columns.map(({ stored }) => stored));
}

export function columnPlan({ declared, cast, shown }: BoundColumn): ColumnPlan {
  return {
    column: declared.name,
    type: typeName(declared),
    field: shown.field,
    field_type: shown.type,
    ...(cast.conversion && { conversion: cast.conversion }),
    lossy: cast.lossy ?? false,
  };
}

/** Adds to what a cast says about itself. */
export function withNotes(cast: Cast, ...notes: (string | false | undefined)[]): Cast {
  return { ...cast, conversion: [...notes, cast.conversion].filter(Boolean).join('; ') || undefined };
}

/** A cast followed by a check of its result. */
export function withCheck(cast: Cast, check: (data: Data, refuse: Refuse) => void): Cast {
  const apply: Cast['apply'] = (given, refuse) => {
    const data = cast.apply(given, refuse);
    check(data, refuse);
    return data;
  };
  return { ...cast, apply };
}

/** The parts of a target's plan that follow from its binding. */
export function planColumns(
  binding: Binding,
  key: readonly string[] | undefined,
): Pick<TargetPlan, 'columns' | 'tolerances'> & { readonly convert: (batch: RecordBatch) => CheckedBatch } {
  const schema = storedSchema(binding);
  const tolerant = binding.columns.flatMap(({ stored, tolerance }) =>
    tolerance ? [[stored.name, tolerance] as const] : [],
  );
  return {
    columns: binding.columns.map(columnPlan),
    tolerances: tolerant.length > 0 ? new Map(tolerant) : undefined,
    convert(batch) {
      const badRows = new Map<number, BadRow>();
      const refuser = (column: string): Refuse => refuseIn(badRows, column, key?.includes(column));
      const given = columnsOf(batch);
      const columns = binding.columns.map(({ cast, stored }, place) =>
        cast.apply(given[place], refuser(stored.name)),
      );
      binding.checkRows?.(columns, refuser);
      return { batch: makeBatch(schema, batch.numRows, columns), badRows };
    },
  };
}
