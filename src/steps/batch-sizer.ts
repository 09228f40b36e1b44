// How many rows a step may take when it adds wide values to each, such as images.

/** After a batch of wide rows, each later batch may grow by this factor at most. */
const MAX_GROWTH = 1.25;

export class BatchSizer {
  /** The estimated size of a row. Undefined until the first measurement. */
  #rowBytes: number | undefined;
  #minRowBytes = 1;

  constructor(
    private readonly batchBytes: number,
    private readonly firstRows: number,
    private readonly maxRows: number,
  ) {}

  get rows(): number {
    const fitting = this.#rowBytes === undefined ? this.firstRows : this.batchBytes / this.#rowBytes;
    return Math.max(1, Math.min(this.maxRows, Math.floor(fitting)));
  }

  /** Sets a floor from a sample of the whole data, so that a stretch of narrow rows cannot lead to an oversized batch. */
  expect(rowBytes: number): void {
    this.#minRowBytes = Math.max(1, rowBytes);
    this.note(rowBytes, 1);
  }

  /** Records the size of a batch. `rows` counts only those that got a value. */
  note(bytes: number, rows: number): void {
    if (rows > 0) {
      this.#rowBytes = Math.max(bytes / rows, (this.#rowBytes ?? 0) / MAX_GROWTH, this.#minRowBytes);
    }
  }
}
