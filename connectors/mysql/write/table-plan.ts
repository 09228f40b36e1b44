// Decides which table definition a job writes to, and what must be refused or said before it does.
import { selectFields } from '../../../src/core/contracts/source.js';
import type { TargetInput } from '../../../src/core/contracts/target.js';
import { invalid, VecferryError } from '../../../src/core/errors.js';
import type { Table } from '../catalog.js';
import { type ColumnType, formatColumnType } from '../column-type.js';
import { MARK } from '../comment.js';
import { quoteNames } from '../sql.js';
import type { Binding } from './binding.js';
import type { ValueRules } from './checks.js';
import { designTable } from './design.js';
import {
  bindExisting,
  columnFor,
  comparesExactly,
  type Keying,
  keyingOf,
  needsValue,
  unsuppliedColumns,
} from './existing.js';

export interface ExistingTable {
  readonly table: Table;
  readonly hasRows: boolean;
}

export interface TablePlan extends Keying {
  readonly bindings: readonly Binding[];
  /** What follows the name in CREATE TABLE, unless the existing definition stays. */
  readonly definition?: string;
  readonly warnings: readonly string[];
}

function keyBindings(bindings: readonly Binding[], { key }: TargetInput): Binding[] | undefined {
  return key?.flatMap((name) => bindings.filter(({ field }) => field.name === name));
}

function planNew(input: TargetInput, chosen: ReadonlyMap<string, ColumnType>, rules: ValueRules): TablePlan {
  const design = designTable(input, chosen, rules);
  const key = keyBindings(design.bindings, input);
  const isExact = key?.every(comparesExactly) ?? true;
  return { ...design, key, isExact, canMerge: isExact };
}

function isSameType(chosen: ColumnType, actual: ColumnType): boolean {
  const { size = actual.size, scale = actual.scale } = chosen;
  const sized = { ...actual, ...chosen, size, scale };
  return formatColumnType(sized) === formatColumnType(actual);
}

function planExisting({ table }: ExistingTable, input: TargetInput, rules: ValueRules): TablePlan {
  const bindings = bindExisting(table, input.schema.fields, rules);
  const keying = keyingOf(table, bindings, keyBindings(bindings, input));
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
    !table.isTransactional && `${table.engine} cannot roll back, so a batch that fails may be stored in part`,
  ];
  return { bindings, ...keying, warnings: warnings.filter((text) => typeof text === 'string') };
}

/** In mode `replace`, a table that vecferry created follows the job when the job no longer fits it. */
export function planTable(
  existing: ExistingTable | undefined,
  input: TargetInput,
  types: Readonly<Record<string, ColumnType>>,
  rules: ValueRules,
): TablePlan {
  selectFields(input.schema.fields, Object.keys(types), 'target.types: the source');
  const chosen = new Map(Object.entries(types));
  if (!existing) {
    return planNew(input, chosen, rules);
  }
  const { table } = existing;
  const unmet = [...chosen].filter(([name, type]) => !isSameType(type, columnFor(table, name)?.type ?? type));
  const mayRedesign = input.mode === 'replace' && table.comment === MARK;
  try {
    const planned = planExisting(existing, input, rules);
    const fits = unmet.length === 0 && !unsuppliedColumns(table, planned.bindings).some(needsValue);
    if (fits || !mayRedesign) {
      const ignored = unmet.map(([name]) => `target.types does not change the existing column "${name}"`);
      return { ...planned, warnings: [...planned.warnings, ...ignored] };
    }
  } catch (error) {
    if (!mayRedesign || !(error instanceof VecferryError)) {
      throw error;
    }
  }
  const planned = planNew(input, chosen, rules);
  const warning = `the job no longer fits ${table.table}, so it gets a new definition, without any index or column added since`;
  return { ...planned, warnings: [warning, ...planned.warnings] };
}

/** Throws when the rows could be compared with the table, but not written to it safely. */
export function checkWritable(existing: ExistingTable, planned: TablePlan, input: TargetInput): void {
  const { table, hasRows } = existing;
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
    const keys = table.uniqueKeys.map(({ parts }) => parts.map(({ column }) => column).join(','));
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
