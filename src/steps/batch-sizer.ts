// How many rows a step may take when it adds wide values to each, such as images.

/** After wide values, batches grow back by this much each. */
const EASING = 1.25;

export class BatchSizer {
  /** Undefined until something is known. */
  #rowBytes: number | undefined;
  #leastRowBytes = 1;

  constructor(
    private readonly batchBytes: number,
    private readonly firstRows: number,
    private readonly mostRows: number,
  ) {}

  get rows(): number {
    const fitting = this.#rowBytes === undefined ? this.firstRows : this.batchBytes / this.#rowBytes;
    return Math.max(1, Math.min(this.mostRows, Math.floor(fitting)));
  }

  /** What rows from all over the data took. A run of narrow rows then cannot lead to a batch that is too large. */
  expect(rowBytes: number): void {
    this.#leastRowBytes = Math.max(1, rowBytes);
    this.note(rowBytes, 1);
  }

  /** `rows` counts those that got a value. */
  note(bytes: number, rows: number): void {
    if (rows > 0) {
      this.#rowBytes = Math.max(bytes / rows, (this.#rowBytes ?? 0) / EASING, this.#leastRowBytes);
    }
  }
}
