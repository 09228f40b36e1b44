// Decides which table definition a job writes to, and what must be refused or said before it does.
import { invalid, selectFields, type TargetInput, VecferryError } from 'vecferry/connector';
import { type ColumnType, formatColumnType } from '../column-type.js';
import { commentSpec, MARK, recordedSpec } from '../comment.js';
import type { TargetOptions } from '../options.js';
import { quoteNames } from '../sql.js';
import type { Binding, TableRules } from './binding.js';
import { designTable } from './design.js';
import {
  bindExisting,
  columnFor,
  type ExistingTable,
  keyingOf,
  needsValue,
  type TablePlan,
  unsuppliedColumns,
} from './existing.js';
import { planSearches } from './indexes.js';

function isSameType(chosen: ColumnType, actual: ColumnType): boolean {
  const { size = actual.size, scale = actual.scale } = chosen;
  const sized = { ...actual, ...chosen, size, scale };
  return formatColumnType(sized) === formatColumnType(actual);
}

/** The types and indexes that the job asks for, and that the table does not have. */
function unmetOptions(
  table: ExistingTable,
  bindings: readonly Binding[],
  options: TargetOptions,
  { server }: TableRules,
): string[] {
  const types = Object.entries(options.types ?? {}).filter(
    ([name, type]) => !isSameType(type, columnFor(table, name)?.type ?? type),
  );
  const asked = planSearches(bindings, { ...options, copy_schema: false }, server);
  const lacking = (planned: readonly { field: string }[], isFullText: boolean): string[] => {
    const alike = table.indexes.filter(({ type }) => (type === 'FULLTEXT') === isFullText);
    return planned
      .map(({ field }) => field)
      .filter((field) => !alike.some(({ parts }) => parts[0].column?.name === field));
  };
  const names = {
    types: types.map(([name]) => name),
    indexes: lacking(asked.indexes, false),
    full_text: lacking(asked.fullText, true),
  };
  return Object.entries(names).flatMap(([option, columns]) =>
    columns.map((name) => `target.${option} does not change the existing column "${name}"`),
  );
}

/** Where a column's comment would give the next store another metric than the source's. */
function metricDifference({ declared, column }: Binding): string[] {
  const [metric, kept] = [recordedSpec(declared)?.metric, commentSpec(column)?.metric];
  const remedy = 'build it anew with --mode replace, or accept that with target.copy_schema: false';
  const difference = `"${declared.name}" is searched by ${metric} in the source, and the table records ${kept}`;
  return metric && kept && metric !== kept ? [`${difference}; ${remedy}`] : [];
}

function unrecordedMetric({ declared, column }: Binding): string[] {
  const { metric, implied } = recordedSpec(declared) ?? {};
  const isLost = metric && !implied && !commentSpec(column)?.metric;
  return isLost ? [`the table does not record that "${declared.name}" is searched by ${metric}`] : [];
}

function planExisting(table: ExistingTable, input: TargetInput, rules: TableRules): TablePlan {
  const bindings = bindExisting(table, input.schema.fields, rules);
  const keying = keyingOf(table, bindings, input.key);
  const unsupplied = unsuppliedColumns(table, bindings);
  const required = unsupplied.filter(needsValue).map(({ name }) => name);
  const isReplaced = input.mode === 'replace';
  const warnings = [
    isReplaced &&
      unsupplied.length > 0 &&
      `the job does not supply ${unsupplied.map(({ name }) => name).join(', ')}, so the new rows get defaults there`,
    required.length > 0 &&
      `${table.table} needs a value for ${required.join(', ')}, so a row that is not there yet will stop the run`,
    !keying.isExact &&
      keying.key &&
      "the key's collation takes some different keys for one; two such keys will stop the run",
    ...bindings.flatMap(unrecordedMetric),
    !table.isTransactional && `${table.engine} cannot roll back, so a batch that fails may be stored in part`,
  ];
  return { bindings, ...keying, warnings: warnings.filter((text) => typeof text === 'string') };
}

/** In mode `replace`, a table that vecferry created follows the job when the job no longer fits it. */
export function planTable(
  existing: ExistingTable | undefined,
  input: TargetInput,
  options: TargetOptions,
  rules: TableRules,
): TablePlan {
  selectFields(input.schema.fields, Object.keys(options.types ?? {}), 'target.types: the source');
  if (!existing) {
    return designTable(input, options, rules);
  }
  const mayRedesign = input.mode === 'replace' && existing.comment === MARK;
  try {
    const planned = planExisting(existing, input, rules);
    const unmet = unmetOptions(existing, planned.bindings, options, rules);
    const differences = options.copy_schema === false ? [] : planned.bindings.flatMap(metricDifference);
    const fits =
      unmet.length + differences.length === 0 &&
      !unsuppliedColumns(existing, planned.bindings).some(needsValue);
    if (fits || !mayRedesign) {
      return { ...planned, differences, warnings: [...planned.warnings, ...differences, ...unmet] };
    }
  } catch (error) {
    if (!mayRedesign || !(error instanceof VecferryError)) {
      throw error;
    }
  }
  const planned = designTable(input, options, rules);
  const warning = `the job no longer fits ${existing.table}, so it gets a new definition, without any index or column added since`;
  const differences = [`the columns of ${existing.database}.${existing.table} are not those of the job`];
  return { ...planned, differences, warnings: [warning, ...planned.warnings] };
}

/** Throws when the rows could be compared with the table, but not written to it safely. */
export function checkWritable(table: ExistingTable, planned: TablePlan, input: TargetInput): void {
  const { hasRows } = table;
  const { mode, key = [], atLeastOnce } = input;
  if (table.isView) {
    throw invalid(`${table.table} is a view`, 'write to the table behind it');
  }
  if (planned.definition !== undefined) {
    return;
  }
  const required = unsuppliedColumns(table, planned.bindings).find(needsValue);
  if (required && (!hasRows || mode === 'replace' || mode === 'append')) {
    throw invalid(
      `${table.table}.${required.name} is NOT NULL and has no default, and the source has no such column`,
      'supply it, or give it a default',
    );
  }
  if (!planned.key && (mode === 'sync' || mode === 'upsert')) {
    const keys = table.uniqueKeys.map(({ parts }) => parts.map(({ column }) => column?.name).join(','));
    const others = keys.length > 0 ? `, or choose one that it has with --key (${keys.join(' or ')})` : '';
    throw invalid(
      `${table.table} has no primary or unique key on all of just ${key.join(', ')}, so a row cannot be replaced by it`,
      `add one with ALTER TABLE … ADD UNIQUE (${quoteNames(key)})${others}`,
    );
  }
  if (!planned.key && mode === 'append' && hasRows && !atLeastOnce && !input.resumesAppend) {
    throw invalid(
      `${table.table} has rows and no unique key in common with the job, so an append could double them`,
      'accept that with at_least_once: true, or use --mode replace',
    );
  }
}
