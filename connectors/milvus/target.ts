import type { RunContext } from '../../src/core/context.js';
import type { Target, TargetInput, TargetPlan } from '../../src/core/target.js';
import type { MilvusAddress } from './address.js';
import { type Catalog, placeByName, readCatalog, storedRowEstimate } from './catalog.js';
import { primaryOf } from './collection.js';
import { connect, type Connection } from './connection.js';
import { planLayout } from './layout.js';
import type { TargetOptions } from './options.js';
import { Pager } from './pager.js';
import { MilvusPlan } from './plan.js';

async function hasRows(connection: Connection, { existing }: Catalog): Promise<boolean | undefined> {
  if (!existing) {
    return false;
  }
  if (existing.isLoaded) {
    return (await (await Pager.open(connection, existing.collection)).count()) > 0;
  }
  return (await storedRowEstimate(connection)) > 0 || undefined;
}

export async function openTarget(
  address: MilvusAddress,
  options: TargetOptions,
  context: RunContext,
): Promise<Target> {
  const connection = await connect(address, options, context, 'target');
  try {
    const catalog = await readCatalog(connection);
    const primary = catalog.existing && primaryOf(catalog.existing.collection);
    return {
      modes: ['sync', 'upsert', 'append'],
      key: primary && !primary.autoId ? [primary.name] : undefined,
      place: catalog.existing?.place ?? placeByName(connection, connection.collection),
      plan: async (input: TargetInput): Promise<TargetPlan> => {
        const layout = await planLayout(connection, catalog, input, options);
        return new MilvusPlan(
          connection,
          catalog,
          layout,
          input,
          options,
          await hasRows(connection, catalog),
        );
      },
      close: () => connection.close(),
    };
  } catch (error) {
    await connection.close();
    throw error;
  }
}
