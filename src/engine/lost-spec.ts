// For a target that keeps no spec: the warning that names what is lost. A metric with no index is not worth one.
import type { Schema } from '../core/arrow.js';
import { collectionSpec, describeColumnSpec } from '../store/spec/column-spec.js';

const NAMED_COLUMNS = 5;

export function lostSpecWarnings(schema: Schema, display: string): string[] {
  const lost = [...collectionSpec(schema)].flatMap(([column, { metric, indexes = [], full_text }]) => {
    // Without their parameters, which would make the warning long.
    const types = indexes.map(({ family, quantization, native }) => ({
      family,
      quantization,
      native: native && { store: native.store, type: native.type },
    }));
    const text = describeColumnSpec({
      metric: types.length > 0 ? metric : undefined,
      indexes: types,
      full_text,
    });
    return text === '' ? [] : [`"${column}" (${text})`];
  });
  const more = lost.length > NAMED_COLUMNS ? ` and ${lost.length - NAMED_COLUMNS} more` : '';
  const named = lost.slice(0, NAMED_COLUMNS).join(', ') + more;
  return lost.length > 0 ? [`${display} cannot keep the indexes of ${named}`] : [];
}
