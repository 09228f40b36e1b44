import { formatRows } from '../core/text/units.js';
import { plan, type PlanResult } from '../index.js';
import { jobFrom, optionsFrom } from './arguments.js';
import type { CommandHandler } from './command.js';
import { describeStep } from './steps.js';
import { describeTolerance, table } from './text.js';

const READS = {
  direct: 'read by the engine',
  fetched: 'fetched to the staging place, and read by the engine',
  copied: 'copied to the staging place',
};

type QueryPlan = NonNullable<PlanResult['queries']>[number];

function describeQuery({ engine, sql, tables, writes_target: writes }: QueryPlan): string[] {
  return [
    `query on ${engine === 'spark' ? 'Spark' : 'DuckDB'}${writes ? ", which writes the target's files" : ''}`,
    ...table(tables.map(({ name, location, read }) => [`  ${name}`, location, READS[read]])),
    '',
    ...sql.split('\n').map((line) => `  ${line}`),
    '',
  ];
}

function describe(result: PlanResult): string[] {
  const columns = result.columns.map(({ column, type, field, field_type, conversion = '', lossy }) => {
    return [column, type, field, field_type, lossy ? `LOSSY: ${conversion}` : conversion];
  });
  const { written, deleted } = result.rows;
  const writing = `write ${written === null ? 'all rows' : formatRows(written)}`;
  const deleting =
    result.mode === 'replace' ? '' : ` and delete ${deleted === 0 ? 'none' : formatRows(deleted)}`;
  const steps = (result.steps ?? []).flatMap((report) => describeStep(report, true));
  return [
    `source  ${result.source} (${result.snapshot})`,
    `target  ${result.target} (${result.target_exists ? 'exists' : 'new'})`,
    `mode    ${result.mode}, ${result.key ? `by key ${result.key.join(', ')}` : 'with no key'}`,
    '',
    ...table([['COLUMN', 'TYPE', 'FIELD', 'FIELD TYPE', 'CONVERSION'], ...columns]),
    ...(result.tolerances ?? []).map(
      (one) => `  column "${one.column}" is stored with ${describeTolerance(one)}`,
    ),
    '',
    ...(result.queries ?? []).flatMap(describeQuery),
    'sync would',
    ...[...steps, writing + deleting, ...result.actions].map((action) => `  ${action}`),
    ...result.warnings.map((warning) => `warning: ${warning}`),
  ];
}

export const run: CommandHandler = async (words, flags, watch) => {
  const result = await plan(jobFrom(words), { ...(await optionsFrom(flags)), ...watch, full: flags.full });
  return { result, lines: (result.jobs ?? [result]).flatMap((one) => ['', ...describe(one)]).slice(1) };
};
