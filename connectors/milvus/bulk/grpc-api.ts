// Import tasks through Milvus's gRPC calls.
import { failed } from 'vecferry/connector';
import { fromKeyValues, type ImportState } from '../rpc/messages.js';
import { unless, unlessDenied } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';
import { HOUR_MS, type ImportApi, NO_SUCH_TASK, type ServerTask } from './api.js';

const STATUSES: Partial<Record<number, ServerTask['status']>> = { 1: 'failed', 6: 'done', 7: 'failed' };

function readTask({ id, state, row_count: rows, infos }: ImportState): ServerTask {
  const { files, failed_reason: reason = '', progress_percent: percent } = fromKeyValues(infos);
  return {
    id: id === '0' ? undefined : id,
    status: STATUSES[state] ?? 'running',
    percent: Number(percent) || 0,
    rows: Number(rows),
    reason,
    files: files ? [files] : [],
  };
}

export function grpcApi(connection: Connection): ImportApi {
  return {
    taskRetentionMs: (connection.server.importsByRest ? 3 : 24) * HOUR_MS,
    longestPollMs: 500,
    async start({ path }, partition): Promise<string> {
      const { tasks } = await connection.send('Import', { partition_name: partition, files: [path] });
      if (tasks.length !== 1) {
        throw failed(
          `Milvus answered an import of one file with ${tasks.length} tasks`,
          'run the same command again',
        );
      }
      return tasks[0];
    },
    describe: (id) =>
      connection.ask('GetImportState', { task: id }).then(readTask, unless(NO_SUCH_TASK, undefined)),
    list: () =>
      connection.ask('ListImportTasks').then(({ tasks }) => tasks.map(readTask), unlessDenied(undefined)),
  };
}
