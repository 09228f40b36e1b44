// The part of Milvus's protocol that vecferry speaks, from its Node SDK. The whole takes twice as long to load.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const SDK_FILE = '@zilliz/milvus2-sdk-node/dist/milvus/proto-json/milvus.js';

/** Those that connectors/milvus/rpc/proto.ts is asked for by name, and that no call leads to. */
const NAMED = ['PlaceholderGroup'];

const only = (entries, isKept) =>
  Object.fromEntries(Object.entries(entries).filter(([name]) => isKept(name)));

/** Has the calls that messages.ts names, and the types that they reach. */
export function milvusProtocol() {
  const packages = createRequire(import.meta.url)(SDK_FILE).default.nested.milvus.nested.proto.nested;
  const words = new Set(readFileSync('connectors/milvus/rpc/messages.ts', 'utf8').match(/\w+/g));
  const methods = only(packages.milvus.nested.MilvusService.methods, (name) => words.has(name));
  const typesIn = (part) =>
    [...JSON.stringify(part).matchAll(/"(?:type|requestType|responseType)":"([\w.]+)"/g)].flatMap(
      ([, type]) => type.split('.'),
    );
  const reached = new Set([...NAMED, ...typesIn(methods)]);
  for (const name of reached) {
    typesIn(Object.values(packages).map(({ nested }) => nested[name])).forEach((one) => reached.add(one));
  }
  const kept = Object.fromEntries(
    Object.entries(packages).map(([name, whole]) => [
      name,
      { ...whole, nested: only(whole.nested, (type) => reached.has(type)) },
    ]),
  );
  kept.milvus.nested.MilvusService = { methods };
  return { nested: { milvus: { nested: { proto: { nested: kept } } } } };
}
