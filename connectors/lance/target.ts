import { type FileAddress, MODES, type RunContext, type Target, type Writer } from 'vecferry/connector';
import { TableFolder } from './folder.js';
import { readHead } from './head.js';
import type { TargetOptions } from './options.js';
import { planTable } from './plan.js';
import { notATable } from './table.js';
import { keyOf } from './types.js';
import { isVacant } from './write/markers.js';
import type { PreparedDraft } from './write/prepared.js';
import { LanceWriter, type WritePlan } from './write/writer.js';

export async function openTarget(
  address: FileAddress,
  options: TargetOptions,
  context: RunContext,
): Promise<Target> {
  const folder = await TableFolder.open(address, options.s3, context);
  const writers: LanceWriter[] = [];
  const openWriter = async (plan: WritePlan, resumed?: PreparedDraft): Promise<Writer> => {
    const writer = new LanceWriter(plan, context, resumed);
    writers.push(writer);
    await writer.begin();
    return writer;
  };
  try {
    const head = await readHead(folder);
    if (!head && !(await isVacant(folder))) {
      throw await notATable(folder, 'name a table, or a folder that is absent or empty');
    }
    return {
      modes: MODES,
      key: head && keyOf(head.schema),
      place: await folder.store.place(folder.path),
      plan: (input) => planTable({ folder, head, options, context, openWriter }, input),
      async close(): Promise<void> {
        await Promise.allSettled(writers.map((writer) => writer.close()));
        head?.table.native.close();
        await folder.close();
      },
    };
  } catch (error) {
    await folder.close();
    throw error;
  }
}
