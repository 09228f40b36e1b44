// The first pass over CSV files: their columns, types and rows.
import { type Field, Type } from '../../src/core/arrow.js';
import { floatFormatOf, typeOf } from '../../src/core/columnar/field.js';
import type { InferredColumns } from '../../src/core/contracts/source.js';
import { invalid } from '../../src/core/errors.js';
import { formatCount } from '../../src/core/text/units.js';
import type { Notes } from '../../src/formats/text/input.js';
import { MAX_COLUMNS } from '../../src/formats/text/limits.js';
import { tooManyColumns } from '../../src/formats/text/records.js';
import { RowCounter } from '../../src/formats/text/table.js';
import { DecimalMarks, type NumberColumn } from './decimal-marks.js';
import type { CsvFile, CsvSettings } from './file.js';
import type { Header } from './header.js';
import type { DecimalMark } from './numbers.js';
import { ColumnShape, FileColumn } from './types.js';

export function isNumeric(field: Field): boolean {
  return floatFormatOf(field) !== undefined || [Type.Int, Type.Decimal].includes(typeOf(field).typeId);
}

export class CsvSurvey {
  readonly tally = new RowCounter();
  readonly emptyFiles: string[] = [];
  readonly #shapes = new Map<string, ColumnShape>();

  /** `given` are the columns whose types are known; `wanted`, if set, those that will be read. */
  constructor(
    private readonly settings: CsvSettings,
    private readonly given: ReadonlyMap<string, Field>,
    private readonly wanted: readonly string[] | undefined,
    private readonly notes: Notes,
  ) {}

  fields(): Field[] {
    return Array.from(this.#shapes, ([name, shape]) => this.given.get(name) ?? shape.field(name));
  }

  inferred(): InferredColumns {
    const shapes = [...this.#shapes].filter(([name]) => !this.given.has(name));
    return new Map(shapes.map(([name, { isPlain }]) => [name, { isPlain }]));
  }

  /** Returns the decimal mark of each column whose numbers are not written plainly. */
  async add(csv: CsvFile, signal: AbortSignal): Promise<Map<string, DecimalMark>> {
    let columns: (FileColumn | undefined)[] | undefined;
    let [rowCount, goodCount] = [0, 0];
    const isFilled: boolean[] = [];
    for await (const rows of csv.rows()) {
      signal.throwIfAborted();
      for (const row of rows) {
        columns ??= csv.header?.names.map((name) => this.#columnFor(name)) ?? [];
        this.tally.add(csv.file, row);
        rowCount++;
        goodCount += Number(!row.fault);
        for (let place = 0; !row.fault && place < columns.length; place++) {
          const field = row.fields[place];
          if (typeof field === 'string') {
            isFilled[place] ||= field !== '';
            columns[place]?.add(field, row.line);
          }
        }
      }
    }
    const first = this.tally.knownBadRows?.first;
    if (first && goodCount === 0 && rowCount > 1 && rowCount === this.tally.rowCount) {
      throw invalid(
        `no row fits the header; ${first.reason}`,
        `set source.delimiter, or source.skip_lines if there is a title above the header; or ${first.remedy}`,
      );
    }
    this.#noteBlankRows(csv);
    if (!csv.header) {
      this.emptyFiles.push(csv.file.display);
    }
    return this.#chooseMarks(csv, this.#keepColumns(csv, columns ?? [], isFilled));
  }

  /** Undefined when nothing need be learnt of the column's values. */
  #columnFor(name: string): FileColumn | undefined {
    const given = this.given.get(name);
    const isSettled = this.settings.isExact || (given !== undefined && !isNumeric(given));
    return isSettled ? undefined : new FileColumn(this.#shapes.get(name) ?? new ColumnShape());
  }

  #keepColumns(
    csv: CsvFile,
    columns: readonly (FileColumn | undefined)[],
    isFilled: readonly boolean[],
  ): NumberColumn[] {
    const { names, isUnnamed }: Partial<Header> = csv.header ?? {};
    return (names ?? []).flatMap((name, place) => {
      if (isUnnamed?.[place] && !isFilled[place]) {
        return [];
      }
      if (isUnnamed?.[place]) {
        this.notes.info(csv.file, `field ${place + 1} has no name in the header, and is read as "${name}"`);
      }
      const values = columns[place];
      this.#shapes.set(name, this.#shapes.get(name) ?? values?.shape ?? new ColumnShape());
      if (this.#shapes.size > MAX_COLUMNS) {
        throw tooManyColumns(csv.file, 1);
      }
      return values ? { name, values, isDeclared: this.given.has(name) } : [];
    });
  }

  #chooseMarks({ file, dialect }: CsvFile, columns: readonly NumberColumn[]): Map<string, DecimalMark> {
    const { decimal } = this.settings.options;
    const marks = new DecimalMarks(file, columns, dialect?.delimiter ?? ',', decimal, this.notes);
    const found = new Map<string, DecimalMark>();
    for (const column of columns) {
      const { name, values, isDeclared } = column;
      const isWanted = this.wanted?.includes(name) ?? true;
      const mark = isWanted ? marks.of(column) : undefined;
      values.addToShape(mark);
      if (mark && values.firstMarked) {
        found.set(name, mark);
      }
      const cause = isWanted && !isDeclared ? values.strayText : undefined;
      if (cause) {
        this.notes.warn(
          file,
          `column "${name}" is read as text because of ${cause.value} in line ${cause.line}. ` +
            'To change that, mend the value, or set source.null_values or source.types; ' +
            'if that line is the header, set source.skip_lines',
        );
      }
    }
    return found;
  }

  #noteBlankRows({ file, blankRows, keepsBlankRows }: CsvFile): void {
    if (blankRows > 0 && this.settings.options.blank_rows === undefined) {
      const rows = `${formatCount(blankRows)} blank ${blankRows === 1 ? 'row is' : 'rows are'}`;
      this.notes.info(file, `${rows} ${keepsBlankRows ? 'read as null' : 'skipped'} (source.blank_rows)`);
    }
  }
}
