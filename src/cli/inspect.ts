import { formatRows } from '../core/text/units.js';
import { inspect } from '../index.js';
import { describeColumnSpec } from '../store/spec/column-spec.js';
import { optionsFrom } from './arguments.js';
import type { CommandHandler } from './command.js';
import { brief, table } from './text.js';

export const run: CommandHandler = async ([location], flags, watch) => {
  const result = await inspect(location, { ...(await optionsFrom(flags)), ...watch });
  const { snapshot, row_count: count, key } = result;
  const facts = [snapshot, count === null ? null : formatRows(count)].filter((fact) => fact !== null);
  const columns = result.columns.map(({ name, type, nullable }) => [
    name,
    type,
    key?.includes(name) ? 'key' : nullable ? '' : 'not null',
    describeColumnSpec(Object.hasOwn(result.spec, name) ? result.spec[name] : {}),
  ]);
  const rows = result.first_rows.flatMap((row, index) => [
    '',
    `row ${index}`,
    ...table(Object.entries(row).map(([name, value]) => [name, brief(value)])),
  ]);
  const title = result.location + (facts.length > 0 ? ` (${facts.join(', ')})` : '');
  const heads = ['COLUMN', 'TYPE', '', Object.keys(result.spec).length > 0 ? 'SEARCH' : ''];
  return { result, lines: [title, '', ...table([heads, ...columns]), ...rows] };
};
