import type { RunContext } from '../../src/core/contracts/context.js';
import type { Target, TargetInput, TargetPlan } from '../../src/core/contracts/target.js';
import { invalid } from '../../src/core/errors.js';
import type { MilvusAddress } from './address.js';
import type { BulkPlan } from './bulk/plan.js';
import type { TargetOptions } from './options.js';
import { Pager } from './read/pager.js';
import { ReplacePlan } from './replace/plan.js';
import { finishSwitch } from './replace/switch-over.js';
import { primaryOf } from './schema/collection.js';
import { planCollection } from './schema/collection-plan.js';
import { type Catalog, placeByName, readCatalog, storedRowEstimate } from './server/catalog.js';
import { connect, type Connection } from './server/connection.js';
import { MilvusPlan } from './write/plan.js';

async function hasRows(connection: Connection, { existing }: Catalog): Promise<boolean | undefined> {
  if (!existing) {
    return false;
  }
  if (existing.isLoaded) {
    return (await (await Pager.open(connection, existing.collection)).count()) > 0;
  }
  return (await storedRowEstimate(connection)) > 0 || undefined;
}

async function planReplace(
  connection: Connection,
  catalog: Catalog,
  input: TargetInput,
  options: TargetOptions,
  bulk: BulkPlan | undefined,
): Promise<ReplacePlan> {
  if (options.partition !== undefined) {
    throw invalid(
      `mode replace${input.key ? '' : ', the default for a job with no key,'} swaps a whole collection, ` +
        `and the job writes only the partition ${options.partition}`,
      input.key
        ? 'use mode sync, or remove target.partition'
        : 'name the column that identifies a row with --key, or use --mode append',
    );
  }
  const { existing } = catalog;
  const empty = { ...catalog, existing: undefined };
  const planned = await planCollection(connection, empty, input, options, existing);
  const isFilled = await hasRows(connection, catalog);
  return new ReplacePlan(connection, catalog, planned, input, options, isFilled, bulk);
}

/**
 * Waits for an earlier run's imports, with or without `via: bulk`. Their rows would otherwise land on top of this run's.
 */
async function recoverEarlierImports(
  connection: Connection,
  options: TargetOptions,
  input: TargetInput,
): Promise<void> {
  if (input.notes && (await input.notes.list()).length > 0) {
    const notes = new (await import('./bulk/notes.js')).ImportNotes(input.notes);
    await (await import('./bulk/recover.js')).recoverImports(connection, options, notes, input.jobId);
    await notes.clear();
  }
}

export async function openTarget(
  address: MilvusAddress,
  options: TargetOptions,
  context: RunContext,
): Promise<Target> {
  const connection = await connect(address, options, context, 'target');
  try {
    const canReplace = !connection.server.ignores.includes('aliases');
    let catalog = await readCatalog(connection);
    if (canReplace && catalog.hasDatabase && !catalog.existing && (await finishSwitch(connection))) {
      catalog = await readCatalog(connection);
    }
    const replacements: ReplacePlan[] = [];
    const bulkPlans: BulkPlan[] = [];
    const primary = catalog.existing && primaryOf(catalog.existing.collection);
    return {
      modes: ['sync', 'upsert', 'append', ...(canReplace ? ['replace' as const] : [])],
      key: primary && !primary.autoId ? [primary.name] : undefined,
      place: catalog.existing?.place ?? placeByName(connection, connection.collection),
      plan: async (input: TargetInput): Promise<TargetPlan> => {
        let bulk: BulkPlan | undefined;
        if (options.via === 'bulk' && !input.isForVerify) {
          bulk = new (await import('./bulk/plan.js')).BulkPlan(connection, input, options);
          bulkPlans.push(bulk);
        }
        await recoverEarlierImports(connection, options, input);
        if (input.mode === 'replace' && !input.isForVerify) {
          const plan = await planReplace(connection, catalog, input, options, bulk);
          replacements.push(plan);
          return plan;
        }
        const planned = await planCollection(connection, catalog, input, options);
        const isFilled = await hasRows(connection, catalog);
        return new MilvusPlan(connection, catalog, planned, input, options, isFilled, bulk);
      },
      openImporter: async (setting) =>
        (await import('./import/importer.js')).openImporter(connection, catalog, options, setting),
      close: async (): Promise<void> => {
        await Promise.allSettled(bulkPlans.map((bulk) => bulk.close()));
        await Promise.all(replacements.map((plan) => plan.discard()));
        await connection.close();
      },
    };
  } catch (error) {
    await connection.close();
    throw error;
  }
}
