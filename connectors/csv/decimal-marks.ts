// Decides, for each column of one file, how its numbers are written.
import { invalid } from '../../src/core/errors.js';
import type { DataFile } from '../../src/files/format.js';
import type { Notes } from '../../src/formats/text/input.js';
import type { DecimalMark } from './numbers.js';
import type { FileColumn } from './types.js';

export interface NumberColumn {
  readonly name: string;
  readonly values: FileColumn;
  /** `types` says that it holds numbers, whatever else is in it. */
  readonly isDeclared: boolean;
}

function shows({ values, isDeclared }: NumberColumn, mark: DecimalMark): boolean {
  const other = values[mark === 'point' ? 'comma' : 'point'];
  const isNumeric = isDeclared || values.textCount === 0;
  return isNumeric && values[mark].isSure && !values[mark].isRuledOut && other.isRuledOut;
}

export class DecimalMarks {
  readonly #hasCommas: boolean;

  /** `columns` are all of the file's that may hold numbers. */
  constructor(
    private readonly file: DataFile,
    columns: readonly NumberColumn[],
    private readonly delimiter: string,
    private readonly given: DecimalMark | undefined,
    private readonly notes: Notes,
  ) {
    this.#hasCommas = delimiter !== ',' && columns.some((column) => shows(column, 'comma'));
  }

  /** Undefined when the column's values are to stay as they are written. */
  of(column: NumberColumn): DecimalMark | undefined {
    const { values, isDeclared } = column;
    if (!values.firstMarked || (values.textCount > 0 && !isDeclared)) {
      return 'point';
    }
    const mark = this.given ?? this.#find(column);
    const isCode = mark && !values[mark].isSure && (values[mark].shape.hasFraction || !this.given);
    if (mark && (isDeclared || !(values[mark].isRuledOut || isCode))) {
      return mark;
    }
    const example =
      values.firstWithComma ?? (this.given && values[this.given].isRuledOut && values.firstMarked);
    if (example && !isDeclared) {
      this.notes.warn(
        this.file,
        `column "${column.name}" has values such as ${example.value} (line ${example.line}), and is read as text. ` +
          'For numbers, write them all with one decimal mark, and set source.decimal to it: point or comma',
      );
    }
    return undefined;
  }

  #find(column: NumberColumn): DecimalMark | undefined {
    const { point, comma, firstWithComma, firstMarked } = column.values;
    if (comma.isRuledOut || point.isRuledOut) {
      // Between commas, a quoted 1,2 is as often a pair as it is a number.
      const isNumber = column.isDeclared || this.delimiter !== ',';
      return !point.isRuledOut ? 'point' : !comma.isRuledOut && isNumber ? this.#commas() : undefined;
    }
    // Every value reads both ways, as 1,234 and 1.234 do.
    if (!firstWithComma && !(this.#hasCommas && point.isSure)) {
      return 'point';
    }
    if (firstWithComma && this.#hasCommas && !point.isSure) {
      return this.#commas();
    }
    if (this.delimiter === ',' && !column.isDeclared) {
      return undefined;
    }
    const { value, line } = firstWithComma ?? firstMarked ?? {};
    throw invalid(
      `${this.file.display}:${line}, column "${column.name}": ${value} may have a decimal mark or a thousands separator`,
      `set source.decimal to comma or point, or keep the text with source.types: {${JSON.stringify(column.name)}: string}`,
    );
  }

  #commas(): DecimalMark {
    if (this.#hasCommas) {
      this.notes.info(this.file, 'numbers are read with a decimal comma (source.decimal)');
    }
    return 'comma';
  }
}
