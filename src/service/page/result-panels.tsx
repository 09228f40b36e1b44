// What only some runs have: a verify's result, rejected rows, import tasks and a PCA's curve.
import type { VNode } from 'preact';
import { formatCount } from '../../core/text/units.js';
import type { ImportTaskView, RejectedRowView, RunView } from '../api-schemas.js';
import { Chart } from './chart.js';
import { Badge, Figures, Panel, Table } from './components.js';
import { percent, valueText } from './format.js';

type Verify = NonNullable<RunView['verify']>;

function differenceOf({ columns = [], reason }: Verify['samples'][number]): string {
  const texts = columns.map(({ column, source, target }) =>
    source === undefined && target === undefined
      ? column
      : `${column}: source ${valueText(source)}, target ${valueText(target)}`,
  );
  return [...texts, reason].filter(Boolean).join('\n');
}

export function Verified({ verify }: { verify: Verify }): VNode {
  const { equal, rows, samples, schema_differences: differences } = verify;
  const keyText = (key: object): string =>
    Object.entries(key)
      .map(([name, value]) => `${name}=${valueText(value)}`)
      .join(', ');
  return (
    <Panel title="Verify" note={<Badge status={equal ? 'equal' : 'different'} />}>
      <Figures
        figures={Object.entries(rows).map(([kind, count]) => [
          kind,
          formatCount(count),
          !equal && kind !== 'matching' && count > 0 && 'bad',
        ])}
      />
      {differences.map((text) => (
        <p class="brief">{text}</p>
      ))}
      {!equal && samples.length > 0 && (
        <Table
          heads={['Kind', 'Key', 'Difference']}
          rows={samples.map((sample) => [
            <Badge status={sample.kind} />,
            <code>{keyText(sample.key)}</code>,
            <pre>{differenceOf(sample)}</pre>,
          ])}
        />
      )}
    </Panel>
  );
}

type RejectsProps = { rejects: readonly RejectedRowView[]; count: number; file: unknown };

export function Rejects({ rejects, count, file }: RejectsProps): VNode {
  const share =
    count > rejects.length
      ? `the first ${formatCount(rejects.length)} of ${formatCount(count)}`
      : formatCount(rejects.length);
  return (
    <Panel title="Rejected rows" note={share}>
      <Table
        heads={['Key', 'Column', 'Reason', 'Row']}
        rows={rejects.map(({ key, column, reason, row }) => [
          <code class="whole">{key}</code>,
          <code class="whole">{column}</code>,
          reason,
          <details>
            <summary>
              <code>{row}</code>
            </summary>
          </details>,
        ])}
      />
      {typeof file === 'string' && (
        <p class="dim">
          Whole, until the job's next run, in <code>{file}</code>
        </p>
      )}
    </Panel>
  );
}

export function Imports({ imports, isLive }: { imports: readonly ImportTaskView[]; isLive: boolean }): VNode {
  const detailOf = ({ status, percent: done, reason }: ImportTaskView): VNode | string | undefined => {
    if (!isLive && (status === 'running' || status === 'waiting')) {
      return 'when the run ended';
    }
    if (status === 'running') {
      return <progress max={100} value={done} aria-label="imported" />;
    }
    return status === 'waiting' ? 'for room on the server' : reason;
  };
  const done = imports.filter(({ status }) => status === 'done').length;
  return (
    <Panel title="Import tasks" note={`${formatCount(done)} of ${formatCount(imports.length)} done`}>
      <Table
        heads={['State', 'File', '#Rows', 'Task', '']}
        rows={imports
          .toReversed()
          .map((task) => [
            <Badge status={task.status} />,
            <code>{task.file}</code>,
            formatCount(task.rows),
            <code class="whole">{task.id}</code>,
            detailOf(task),
          ])}
      />
    </Panel>
  );
}

export function Variance({ curve }: { curve: RunView['variance'][number] }): VNode {
  const { output, input_dims: inputDims, ratios } = curve;
  let sum = 0;
  const kept = [0, ...ratios.map((ratio) => (sum += ratio))];
  return (
    <Panel
      title="PCA"
      note={`${output}: ${ratios.length} of ${inputDims} dimensions keep ${percent(sum)} of the variance`}
    >
      <Chart
        label="Variance kept, by the number of dimensions"
        xs={[...kept.keys()]}
        series={[{ name: 'variance kept', ys: kept }]}
        top={1}
        xText={(dims) => `${dims} dims`}
        yText={percent}
      />
    </Panel>
  );
}
