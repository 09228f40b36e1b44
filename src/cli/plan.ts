import { formatRows } from '../core/units.js';
import { plan } from '../index.js';
import { jobFrom, optionsFrom } from './arguments.js';
import type { CommandHandler } from './command.js';
import { table } from './text.js';

export const run: CommandHandler = async (words, flags, watch) => {
  const result = await plan(jobFrom(words), { ...(await optionsFrom(flags)), ...watch });
  const columns = result.columns.map(
    ({ column, type, field, field_type: fieldType, conversion = '', lossy }) => {
      return [column, type, field, fieldType, lossy ? `LOSSY: ${conversion}` : conversion];
    },
  );
  const lines = [
    `source  ${result.source} (${result.snapshot})`,
    `target  ${result.target} (${result.target_exists ? 'exists' : 'new'})`,
    `mode    ${result.mode}, ${result.key ? `by key ${result.key.join(', ')}` : 'with no key'}`,
    '',
    ...table([['COLUMN', 'TYPE', 'FIELD', 'FIELD TYPE', 'CONVERSION'], ...columns]),
    '',
    'sync would',
    ...[
      `write ${result.rows.written === null ? 'all rows' : formatRows(result.rows.written)} and delete none`,
      ...result.actions,
    ].map((action) => `  ${action}`),
    ...result.warnings.map((warning) => `warning: ${warning}`),
  ];
  return { result, lines };
};
