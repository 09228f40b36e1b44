// Jobs that share a target, and that target as another library sees it (on a server, through targets.py).
import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sync } from 'vecferry';
import { folder, fresh } from './command.js';
import { chromaPython, python } from './oracle.js';
import { appendRows, deleteRows, readRows, writeLance, writeParquet } from './tables.js';

export type Row = [id: number, n: number];

export const rowsFrom = (start: number, end: number, n = 0): Row[] =>
  Array.from({ length: end - start }, (_, index) => [start + index, n]);

export const byId = (rows: Row[]) => rows.toSorted(([one], [other]) => one - other);

export type Kind = 'lance' | 'file' | 'folder' | 'mysql' | 'milvus' | 'chroma';

const columnsOf = (rows: Row[]) => ({
  id: rows.map(([id]) => id),
  n: rows.map(([, n]) => n),
  vector: rows.map(([, n]) => Float32Array.of(n, 0, 0, 1)),
});

const pairsIn = async (path: string): Promise<Row[]> => (await readRows(path)).map(({ id, n }) => [id, n]);

const hasVersion = (path: string) =>
  existsSync(join(path, '_versions')) &&
  readdirSync(join(path, '_versions')).some((name) => name.endsWith('.manifest'));

/** `put` replaces rows by key, as far as the store can. `remake` drops the target, and makes it with other rows. */
const ON_DISK = {
  lance: {
    rows: async (path: string) => (hasVersion(path) ? pairsIn(path) : []),
    async put(path: string, rows: Row[]) {
      await this.remove(
        path,
        rows.map(([id]) => id),
      );
      await appendRows(path, columnsOf(rows));
    },
    remove: (path: string, ids: number[]) => deleteRows(path, `id IN (${ids})`),
    async remake(path: string, rows: Row[]) {
      rmSync(path, { recursive: true });
      await writeLance(path, columnsOf(rows));
    },
  },
  file: {
    rows: pairsIn,
    async put(path: string, rows: Row[]) {
      this.remake(path, [...new Map([...(await pairsIn(path)), ...rows])]);
    },
    remake: (path: string, rows: Row[]) => writeParquet(path, columnsOf(rows), { rowGroupSize: 100 }),
  },
  folder: {
    rows: async (path: string) => (existsSync(path) ? pairsIn(path) : []),
    put: (path: string, rows: Row[]) =>
      writeParquet(join(path, `part-00000-${randomUUID()}-c000.parquet`), columnsOf(rows)),
    remake(path: string, rows: Row[]) {
      rmSync(path, { recursive: true });
      this.put(path, rows);
    },
  },
};

/** A folder for job files, their sources and their state, with one target. One on disk is in that folder too. */
export function project(kind: Kind, server?) {
  const { name } = fresh();
  const local = { lance: 'out.lance', file: 'out.parquet', folder: 'out' }[kind];
  const uri = kind === 'folder' ? 'parquet:out/' : (local ?? server.at(name));
  const target =
    (method: string) =>
    async (...given: unknown[]) =>
      local
        ? ON_DISK[kind][method](self.at(local), ...given)
        : (kind === 'chroma' ? chromaPython : python)(
            `import targets; result = targets.${kind}(name, port).${method}(*given)`,
            {
              name,
              port: server.port,
              given,
            },
          );
  const self = {
    name,
    uri,
    root: join(folder, name),
    at: (path: string) => join(self.root, path),
    rows: async (): Promise<Row[]> => byId(await target('rows')()),
    others: { put: target('put'), remove: target('remove'), remake: target('remake') },
    move() {
      const moved = join(folder, fresh().name, 'moved');
      mkdirSync(join(moved, '..'));
      renameSync(self.root, moved);
      self.root = moved;
    },
    saveSource: async (file: string, rows: Row[]) => ON_DISK.file.remake(self.at(file), rows),
    /** Writes the job file `NAME.yaml`, whose source is `NAME.parquet`. */
    job(jobName: string, keys = {}) {
      const file = () => self.at(`${jobName}.yaml`);
      writeFileSync(file(), JSON.stringify({ source: `${jobName}.parquet`, target: uri, ...keys }));
      return {
        file,
        /** With `rows`, the source gets those first. Gives the result, or the error. */
        async run(rows?: Row[], options = {}) {
          await (rows && self.saveSource(`${jobName}.parquet`, rows));
          return sync(file(), options).catch((error) => error);
        },
      };
    },
  };
  mkdirSync(self.root);
  return self;
}
