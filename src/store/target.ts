// Makes a target with every mode of a store's driver.
import type { RunContext } from '../core/contracts/context.js';
import { MODES, type Target, type TargetPlan, type Writer } from '../core/contracts/target.js';
import { messageOf } from '../core/errors.js';
import { planColumns } from './binding.js';
import type { TargetDriver } from './driver.js';
import { Replacement } from './replace/staged-writer.js';
import { type Planned, StoreWriter } from './writer.js';

function planFor(planned: Planned, replacement: Replacement | undefined): TargetPlan {
  const { driver, design, input, context } = planned;
  const { staging, notices = [] } = design;
  const collection = design.collection(driver.name);
  let writer: StoreWriter | undefined;

  const openInPlace = async (): Promise<Writer> => {
    await staging
      ?.clear?.()
      .catch((error: unknown) => context.warn(`cannot clear what an earlier run left: ${messageOf(error)}`));
    const isNew = await collection.create();
    return (writer = new StoreWriter(planned, await collection.openRows(isNew), isNew));
  };
  return {
    ...planColumns(design, input.key),
    exists: design.exists,
    hasRows: design.hasRows,
    isOwned: design.isOwned,
    warnings: design.warnings,
    differences: design.differences,
    fieldKinds: design.fieldKinds,
    altersRows: design.altersRows,
    keepsSpec: true,
    searchable: design.searchable,
    actions: [...design.actions, ...notices],
    marks: driver.marks,
    fetch: collection.fetch,
    searches: collection.searches,
    dependents: design.dependents?.bind(design),
    resumeWriter: replacement && ((prepared) => replacement.resume(prepared)),
    wasCommitted: staging && ((commitId) => staging.wasPublished(commitId)),
    identify: () => driver.identify(),
    countRows: (insists) => collection.count(insists),
    openWriter() {
      notices.forEach(context.info);
      return replacement?.begin() ?? openInPlace();
    },
    async *readBack() {
      for await (const stored of collection.scan()) {
        // The engine writes again any key that it finds twice among these rows.
        if (design.isKeyed) {
          writer?.expectAnyKey();
        }
        yield stored;
      }
    },
  };
}

export function storeTarget(
  driver: TargetDriver & Pick<Target, 'openImporter'>,
  context: RunContext,
): Target {
  const replacements: Replacement[] = [];
  return {
    modes: MODES.filter((mode) => mode !== 'replace' || driver.canReplace),
    key: driver.key,
    place: driver.place,
    openImporter: driver.openImporter?.bind(driver),
    async plan(input) {
      const design = await driver.design(input);
      const planned = { driver, design, input, context };
      const replacement =
        input.mode === 'replace' && design.staging ? new Replacement(planned, design.staging) : undefined;
      replacements.push(...(replacement ? [replacement] : []));
      return planFor(planned, replacement);
    },
    async close() {
      await Promise.allSettled(replacements.map((replacement) => replacement.discard()));
      await driver.close();
    },
  };
}
