// The first pass over JSON files: their columns, types and rows.
import { Field, Utf8 } from '../../src/core/arrow.js';
import { invalid } from '../../src/core/errors.js';
import type { JsonFile } from '../../src/formats/json/file.js';
import { JsonTypeInferrer } from '../../src/formats/json/infer-type.js';
import type { JsonRow } from '../../src/formats/json/lines.js';
import { MAX_COLUMNS } from '../../src/formats/text/limits.js';
import { tooManyColumns } from '../../src/formats/text/records.js';
import { RowCounter } from '../../src/formats/text/table.js';
import { quoteValue } from '../../src/formats/values/scalar-parse.js';

export class JsonSurvey {
  readonly tally = new RowCounter();
  /** Null for a column whose values need no look. */
  readonly #shapes = new Map<string, JsonTypeInferrer | null>();

  /** `given` are the columns whose types are known; `wanted`, if set, those that will be read. */
  constructor(
    private readonly given: ReadonlyMap<string, Field>,
    private readonly wanted: readonly string[] | undefined,
  ) {}

  /** Files with no rows have the given columns. */
  fields(): Field[] {
    const fields = Array.from(
      this.#shapes,
      ([name, shape]) => this.given.get(name) ?? shape?.field(name) ?? new Field(name, new Utf8(), true),
    );
    return this.tally.rowCount === 0 ? [...this.given.values()] : fields;
  }

  async add(json: JsonFile, signal: AbortSignal): Promise<void> {
    const before = this.tally.rowCount;
    let last: JsonRow | undefined;
    for await (const rows of json.rows()) {
      signal.throwIfAborted();
      for (last of rows) {
        this.tally.add(json.file, last);
        for (const [name, text] of last.fault ? [] : last.members) {
          const shape = this.#shapes.get(name);
          (shape === undefined ? this.#addColumn(json, last, name) : shape)?.add(text);
        }
      }
    }
    if (last && !last.fault && this.tally.rowCount === before + 1) {
      json.checkAlone(last);
    }
  }

  #addColumn({ file }: JsonFile, { line }: JsonRow, name: string): JsonTypeInferrer | null {
    if (this.#shapes.size === MAX_COLUMNS) {
      throw tooManyColumns(file, line);
    }
    if (/\p{Cs}/u.test(name)) {
      throw invalid(
        `${file.display}:${line} has the key ${quoteValue(name)}, which is not Unicode text`,
        'rename it',
      );
    }
    const isNeeded = !this.given.has(name) && (this.wanted?.includes(name) ?? true);
    const shape = isNeeded ? new JsonTypeInferrer() : null;
    // A copy, because a slice would keep the whole piece of text alive.
    this.#shapes.set(Buffer.from(name).toString(), shape);
    return shape;
  }
}
