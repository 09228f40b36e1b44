// A line chart, drawn at the width that it is given, which reads out the point under the pointer.
import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';

const [HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [170, 48, 16, 10, 22];
const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200, 86_400];

interface ChartProps {
  readonly label: string;
  /** Rising, and at least two. */
  readonly xs: readonly number[];
  /** The first is filled, and the second dashed. */
  readonly series: readonly { readonly name: string; readonly ys: readonly number[] }[];
  readonly isTime?: boolean;
  readonly top?: number;
  readonly xText: (x: number) => string;
  readonly yText: (y: number) => string;
}

/** A round step that cuts the span in about so many. */
function stepFor(span: number, count: number, steps: readonly number[] = []): number {
  const least = span / count;
  const power = 10 ** Math.floor(Math.log10(least));
  return [...steps, ...[1, 2, 5, 10].map((factor) => factor * power)].find((step) => step >= least) as number;
}

function multiples(step: number, from: number, to: number): number[] {
  const first = Math.ceil(from / step);
  const length = Math.floor(to / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, place) => (first + place) * step);
}

export function Chart({ label, xs, series, isTime, top, xText, yText }: ChartProps): VNode {
  const box = useRef<HTMLDivElement>(null);
  const [width, setWidth] = useState(600);
  const [pointed, setPointed] = useState<number | undefined>(undefined);
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([{ contentRect }]) => setWidth(contentRect.width));
    observer.observe(box.current as Element);
    return () => observer.disconnect();
  }, []);
  const [first, last] = [xs[0], xs[xs.length - 1]];
  const most = top ?? Math.max(1, ...series.flatMap(({ ys }) => ys));
  const yStep = top ? top / 4 : stepFor(most, 4);
  const ceiling = Math.ceil(most / yStep) * yStep;
  const xAt = (x: number): number => LEFT + ((x - first) / (last - first)) * (width - LEFT - RIGHT);
  const yAt = (y: number): number => TOP + (1 - y / ceiling) * (HEIGHT - TOP - BOTTOM);
  const pathOf = (ys: readonly number[]): string =>
    `M${ys.map((y, at) => `${xAt(xs[at]).toFixed(1)} ${yAt(y).toFixed(1)}`).join('L')}`;
  const xStep = Math.max(1, stepFor(last - first, Math.max(2, width / 90), isTime ? TIME_STEPS : []));
  const point = ({ clientX }: PointerEvent): void => {
    const distances = xs.map((x) =>
      Math.abs(xAt(x) + (box.current?.getBoundingClientRect().left ?? 0) - clientX),
    );
    setPointed(distances.indexOf(Math.min(...distances)));
  };
  const at = pointed !== undefined && pointed < xs.length ? pointed : undefined;
  return (
    <div class="chart" ref={box}>
      <div class="legend">
        {series.map(({ name, ys }, place) => (
          <span class={`series-${place}`}>
            {name} {at !== undefined && <b>{yText(ys[at])}</b>}
          </span>
        ))}
        {at !== undefined && <span class="dim">at {xText(xs[at])}</span>}
      </div>
      <svg
        role="img"
        aria-label={label}
        width={width}
        height={HEIGHT}
        onPointerMove={point}
        onPointerLeave={() => setPointed(undefined)}
      >
        {multiples(yStep, 0, ceiling).map((y) => (
          <g>
            <line class="grid" x1={LEFT} x2={width - RIGHT} y1={yAt(y)} y2={yAt(y)} />
            <text x={LEFT - 8} y={yAt(y) + 4} text-anchor="end">
              {yText(y)}
            </text>
          </g>
        ))}
        {multiples(xStep, first, last).map((x) => (
          <text x={xAt(x)} y={HEIGHT - 4} text-anchor="middle">
            {xText(x)}
          </text>
        ))}
        <path class="area" d={`${pathOf(series[0].ys)}V${yAt(0)}H${LEFT}Z`} />
        {series.map(({ ys }, place) => (
          <path class={`line series-${place}`} d={pathOf(ys)} />
        ))}
        {at !== undefined && <line class="pointer" x1={xAt(xs[at])} x2={xAt(xs[at])} y1={TOP} y2={yAt(0)} />}
      </svg>
    </div>
  );
}
