import type { RunContext, Target, TargetDriver, TargetInput } from 'vecferry/connector';
import type { MilvusAddress } from './address.js';
import type { BulkPlan } from './bulk/plan.js';
import type { TargetOptions } from './options.js';
import { finishSwitch } from './replace/switch-over.js';
import { primaryOf } from './schema/collection.js';
import { placeByName, readCatalog } from './server/catalog.js';
import { connect, type Connection } from './server/connection.js';
import { identify } from './server/row-count.js';
import { JobMarks } from './write/marks.js';
import { designTarget } from './write/plan.js';

/**
 * Waits for an earlier run's imports, with or without `via: bulk`. Their rows would otherwise land on top of this run's.
 */
async function recoverEarlierImports(
  connection: Connection,
  options: TargetOptions,
  input: TargetInput,
): Promise<void> {
  if (input.notes && (await input.notes.list()).length > 0) {
    const { recoverImports } = await import('./bulk/recover.js');
    await recoverImports(connection, options, { notes: input.notes, jobId: input.jobId });
  }
}

export async function openTarget(
  address: MilvusAddress,
  options: TargetOptions,
  context: RunContext,
): Promise<TargetDriver & Pick<Target, 'openImporter'>> {
  const connection = await connect(address, options, context, 'target');
  try {
    const canReplace = !connection.server.ignores.includes('aliases');
    let catalog = await readCatalog(connection);
    if (canReplace && catalog.hasDatabase && !catalog.existing && (await finishSwitch(connection))) {
      catalog = await readCatalog(connection);
    }
    const bulkPlans: BulkPlan[] = [];
    const primary = catalog.existing && primaryOf(catalog.existing.collection);
    return {
      label: 'Milvus',
      name: connection.collection,
      key: primary && !primary.autoId ? [primary.name] : undefined,
      place: catalog.existing?.place ?? placeByName(connection, connection.collection),
      canReplace,
      hasUniqueKeys: false,
      marks: new JobMarks(connection, options.partition),
      identify: () => identify(connection, options.partition),
      async design(input) {
        let bulk: BulkPlan | undefined;
        if (options.via === 'bulk' && !input.isForVerify) {
          bulk = new (await import('./bulk/plan.js')).BulkPlan(connection, input, options);
          bulkPlans.push(bulk);
        }
        await recoverEarlierImports(connection, options, input);
        return designTarget({ connection, catalog, input, options, bulk });
      },
      openImporter: async (setting) =>
        (await import('./import/importer.js')).openImporter(connection, catalog, options, setting),
      async close() {
        await Promise.all(bulkPlans.map((bulk) => bulk.close()));
        await connection.close();
      },
    };
  } catch (error) {
    await connection.close();
    throw error;
  }
}
