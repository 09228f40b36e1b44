// Another tool's settings, with an account of which were carried over into the job.
import { invalid, type VecferryError } from '../../core/errors.js';
import type { Mapping } from '../layer.js';

export interface Setting {
  /** As the file spells it. */
  readonly name: string;
  readonly value: unknown;
  /** `file:line`. */
  readonly place: string;
}

/** A setting that the job lacks, in whole or in part. Its value is never shown: it may be a secret. */
export interface NotCarried {
  readonly setting: string;
  readonly place: string;
  readonly reason: string;
}

export interface ConvertedJob {
  readonly source: string;
  readonly target: string;
  /** By dotted path, as `--set` gives them. */
  readonly set: Mapping;
  readonly notCarried: readonly NotCarried[];
}

/** Why settings are left behind, by their names. The first pattern that matches counts. */
export type Reasons = readonly (readonly [RegExp, string])[];

function lineOf({ place }: { place: string }): number {
  return Number(/\d+$/.exec(place)?.[0]);
}

/** milvus-migration and Spark-Milvus both ignore the case of names, and take an empty value as none. */
export class Settings {
  readonly #all = new Map<string, Setting>();
  readonly #taken = new Set<Setting>();
  readonly #notCarried: NotCarried[] = [];

  constructor(
    readonly file: string,
    settings: Iterable<Setting>,
  ) {
    for (const setting of settings) {
      if (this.has(setting.name)) {
        this.leave(setting.name, `line ${lineOf(setting)} sets it again`);
      }
      this.#all.set(setting.name.toLowerCase(), setting);
    }
  }

  names(): string[] {
    return [...this.#all.values()].map(({ name }) => name).filter((name) => this.has(name));
  }

  has(name: string): boolean {
    const value = this.#all.get(name.toLowerCase())?.value ?? '';
    return typeof value !== 'string' || value.trim() !== '';
  }

  /** Gives a value, and counts the setting as carried over. */
  take(name: string): unknown {
    const setting = this.#all.get(name.toLowerCase());
    if (!setting || !this.has(name)) {
      return undefined;
    }
    this.#taken.add(setting);
    return setting.value;
  }

  text(name: string): string | undefined {
    const value = this.take(name) as string | number | boolean | object | undefined;
    if (typeof value === 'object') {
      throw this.mistake(name, 'must be one value', 'fill in what is still a {placeholder}, or quote it');
    }
    return value?.toString().trim();
  }

  flag(name: string): boolean | undefined {
    const word = this.text(name)?.toLowerCase();
    if (word !== undefined && word !== 'true' && word !== 'false') {
      throw this.mistake(name, 'must be true or false');
    }
    return word === undefined ? undefined : word === 'true';
  }

  /** Notes that a setting, if it is there, is not carried over. */
  leave(name: string, reason: string): void {
    const setting = this.#all.get(name.toLowerCase());
    if (setting && this.take(name) !== undefined) {
      this.#notCarried.push({ setting: setting.name, place: setting.place, reason });
    }
  }

  mistake(name: string, problem: string, hint?: string): VecferryError {
    const setting = this.#all.get(name.toLowerCase());
    return invalid(`${setting?.place ?? this.file} ${setting?.name ?? name} ${problem}`, hint);
  }

  /**
   * Lists the settings that were not carried over, in the file's order. `otherwise` gives the reason if no pattern
   * does.
   */
  close(reasons: Reasons, otherwise: (name: string) => string): NotCarried[] {
    for (const setting of this.#all.values()) {
      if (!this.#taken.has(setting)) {
        const { name } = setting;
        this.leave(name, reasons.find(([pattern]) => pattern.test(name))?.[1] ?? otherwise(name));
      }
    }
    return this.#notCarried.toSorted((a, b) => lineOf(a) - lineOf(b));
  }
}

/** Text that must reach the job as it is, where `${` would start a variable. */
export function literal(text: string): string {
  return text.replaceAll('${', () => '$${');
}
