import { hash } from 'node:crypto';
import type { MarkStore, Renamer, RunContext, TargetDriver } from 'vecferry/connector';
import { failed, RenameStaging, unlessInvalid } from 'vecferry/connector';
import { Client } from './client.js';
import { type Described, layoutOf, OWN_NAME } from './description.js';
import { designFor } from './design.js';
import type { ChromaAddress, TargetOptions } from './options.js';

/** Each mark is a row of a collection of our own. In a collection's metadata, one job's write could undo another's. */
function markStore(client: Client, name: string): MarkStore {
  return {
    async read() {
      const [own, target] = await Promise.all([client.describe(OWN_NAME), client.describe(name)]);
      const found = own && target && (await client.get(own.id, { where: { of: target.id } }, ['#document']));
      return new Map(found?.map(({ id, texts }) => [id.split('/')[1], texts['#document'] ?? '']));
    },
    async write(jobId, mark) {
      const target = await client.describe(name);
      const row = { embeddings: [[0]], documents: [mark], metadatas: [{ of: target?.id }] };
      const put = async (): Promise<boolean> => {
        const { id } = JSON.parse(
          String(await client.call('POST', '', { name: OWN_NAME, get_or_create: true })),
        ) as Described;
        await client.ask(`/${id}/${mark ? 'upsert' : 'delete'}`, {
          ids: [`${name}/${jobId}`],
          ...(mark && row),
        });
        return true;
      };
      return !target || ((await put().catch(unlessInvalid)) ?? false);
    },
  };
}

function renamer(client: Client, target: string): Renamer {
  const idOf = async (name: string): Promise<string | undefined> => (await client.describe(name))?.id;
  return {
    prefix: `${OWN_NAME}-${hash('sha256', target).slice(0, 12)}-`,
    list: () => client.list(),
    idOf,
    async rename(moves) {
      const ids = await Promise.all(moves.map(([from]) => idOf(from)));
      if (ids.includes(undefined)) {
        throw failed(`another run is replacing ${target} too`, 'let it finish, then run again');
      }
      for (const [place, [, to]] of moves.entries()) {
        await client.call('PUT', `/${ids[place]}`, { new_name: to }, true);
      }
    },
    drop: async (name, isLast) => void (await client.tryCall('DELETE', `/${name}`, undefined, isLast)),
  };
}

export async function openTarget(
  address: ChromaAddress,
  options: TargetOptions,
  context: RunContext,
): Promise<TargetDriver> {
  const client = await Client.connect(address, options, context);
  const name = address.collection;
  const staging = (definition: string): RenameStaging =>
    new RenameStaging(name, renamer(client, name), context, () => definition);
  const describe = (): Promise<Described | undefined> => client.describe(name);
  const found = (await describe()) ?? ((await staging('').finishSwitch()) ? await describe() : undefined);
  const key = found && (layoutOf(found)?.key ?? ['id']);
  return {
    label: 'Chroma',
    name,
    key: key?.length ? key : undefined,
    place: found?.id ?? address.display,
    canReplace: true,
    hasUniqueKeys: true,
    marks: markStore(client, name),
    identify: async () => (await describe())?.id,
    design: (input) => designFor(client, input, options, staging),
    close: () => Promise.resolve(),
  };
}
