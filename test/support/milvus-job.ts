import { plan, sync, verify } from 'vecferry';
import { expect, onTestFinished } from 'vitest';
import { startFaultProxy } from '../servers/fault-proxy.js';
import { folder, fresh, inProcess, save, start } from './command.js';
import { dieAt } from './dying.js';

/**
 * A job from a new Lance table, which `setUp` writes, to a collection on `milvus`. With `intercept`, which the test
 * may change as `job.intercept`, it goes through a fault proxy. Each method takes further job keys.
 */
export async function milvusJob(milvus, setUp: string, keys = {}, intercept?) {
  const table = fresh();
  const python = (code: string, args = {}) => milvus.python(code, { ...table, ...args });
  await python(setUp);
  const proxy = intercept && (await startFaultProxy(milvus.port, (call) => job.intercept(call)));
  onTestFinished(() => proxy?.stop());
  const spec = (more) => ({
    source: table.path,
    ...keys,
    ...more,
    target: { uri: milvus.at(table.name, proxy?.port), ...keys.target, ...more.target },
  });
  const jobFile = (more) => save(`${table.name}.yaml`, JSON.stringify(spec(more)));
  const job = {
    ...table,
    python,
    intercept,
    calls: proxy?.calls,
    port: proxy?.port ?? milvus.port,
    messages: [] as string[],
    plan: (more = {}) => plan(spec(more), { cwd: folder }),
    sync: (more = {}, options = {}) =>
      sync(spec(more), { cwd: folder, onMessage: ({ text }) => job.messages.push(text), ...options }),
    verify: (more = {}, options = {}) => verify(spec(more), { cwd: folder, ...options }),
    /** Runs a command in this process. */
    run: (more = {}, command = ['sync']) => inProcess(...command, jobFile(more), '--json'),
    /** Starts a sync in a process of its own. */
    start: (more = {}, env = {}) => start(['sync', jobFile(more), '--json'], { env }),
    async dieAt(boundary: string, count = 1, more = {}) {
      const { code, stderr } = await job.start(more, dieAt(boundary, count)).done;
      expect(code, `${boundary} was not reached: ${stderr}`).toBeNull();
    },
    /** Runs the command, and kills it once `moment(call)` says so. Milvus's answer to that call never arrives. */
    async dieWhen(moment, more = {}) {
      const before = job.intercept;
      const { child, done } = job.start(more);
      job.intercept = async (call) => {
        if (await moment(call)) {
          child.kill('SIGKILL');
          return done.then(() => 'cut');
        }
      };
      const { code, stderr } = await done;
      job.intercept = before;
      expect(code, `the moment never came: ${stderr}`).toBeNull();
    },
    /** As pymilvus and pylance judge it. The count includes the doubles that a query hides. */
    expectEqual: () =>
      python(`
        wanted = lance.dataset(path).to_table().to_pylist()
        found = [{column: row[column] for column in wanted[0]} for row in rows(client, name, "title")]
        same(count(client, name), len(wanted))
        same(sorted(found, key=repr), sorted(wanted, key=repr))`),
  };
  return job;
}
