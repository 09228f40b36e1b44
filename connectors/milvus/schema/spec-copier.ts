// Copies the settings of the collection that the rows came from to a new one. The job's own options win, and whatever
// this server cannot have is named in a note.
import { type Field, type Params, typeName } from 'vecferry/connector';
import { chooseCast } from '../convert/choose.js';
import type { Feature, Server } from '../server/features.js';
import {
  type Collection,
  type MilvusField,
  OUR_DESCRIPTION,
  partitionKeyOf,
  TTL_FIELD_PROPERTY,
} from './collection.js';
import { formatType, isVector } from './field-type.js';

const ANALYZER_PARAM = /analyzer|^enable_match$/;
/** Milvus sets these itself, from the database's. */
const CIPHER_PROPERTY = /^cipher\./;
/** How many copies a load makes, and on which nodes. They suit only the cluster that they were set for. */
const LOAD_PROPERTY = /^collection\.(replica\.number|resource_groups)$/;

export class SpecCopier {
  /** Warnings for the user, in the order found. */
  readonly notes: string[] = [];

  constructor(
    readonly from: Collection,
    private readonly server: Server,
    private readonly isSameCluster = false,
  ) {}

  note(text: string): void {
    if (!this.notes.includes(text)) {
      this.notes.push(text);
    }
  }

  /** Whether the server has a feature. If not, and the old collection uses it, `what` is noted as lost. */
  keeps(feature: Feature, what: string | false): boolean {
    const isIgnored = this.server.ignores.includes(feature);
    if (isIgnored && what) {
      this.note(`${this.server.name} cannot keep ${what}`);
    }
    return !isIgnored;
  }

  /** The field that a column was read from. */
  fieldOf(column: string): MilvusField | undefined {
    const { fields } = this.from;
    return (
      fields.find(({ origin }) => origin?.column === column) ?? fields.find(({ name }) => name === column)
    );
  }

  /** Whether the column can have its old field's type here. */
  suits(column: Field, old: MilvusField): boolean {
    const { server } = this;
    const why = server.lacks.includes(old.kind)
      ? `${server.name} has no such type`
      : !chooseCast(column, { ...old, origin: undefined }, { label: old.name, server }) &&
        `the column is now ${typeName(column)}`;
    // A PCA or another model changes the length on purpose, so that needs no note.
    const isResized = old.kind === 'float_vector' && /^float32\[/.test(typeName(column));
    if (why && !isResized) {
      this.note(`"${old.name}" cannot stay ${formatType(old)}: ${why}`);
    }
    return !why;
  }

  isNullable(old: MilvusField, field: MilvusField): boolean {
    const allowed = isVector(field.kind) ? this.server.nullableVectors : this.server.nullable;
    if (old.nullable && !allowed) {
      this.note(`${this.server.name} cannot keep "${old.name}" nullable, so a null in it is a bad row`);
    }
    return old.nullable && allowed;
  }

  /** Adds to a new field what the old one had besides its type. */
  copyField(field: MilvusField, old: MilvusField): MilvusField {
    const isAlike = field.kind === old.kind;
    const hasDefault = old.defaultValue !== undefined;
    const mayHaveDefault = isAlike && !field.isPrimary;
    if (hasDefault && !mayHaveDefault) {
      this.note(`"${old.name}" loses its default, since it ${isAlike ? 'is now the key' : 'has a new type'}`);
    }
    const keepsDefault =
      hasDefault && mayHaveDefault && this.keeps('defaults', `the default of "${old.name}"`);
    return {
      ...field,
      description: this.keeps('descriptions', false) ? old.description : undefined,
      defaultValue: keepsDefault ? old.defaultValue : undefined,
      isClusteringKey:
        old.isClusteringKey && this.keeps('clustering key', `the clustering key "${old.name}"`),
      params: this.#params(old, isAlike),
    };
  }

  /** Gives a new collection the old one's functions and settings. */
  copySettings(collection: Collection): Collection {
    const { from } = this;
    const hasDescriptions =
      ![OUR_DESCRIPTION, ''].includes(from.description) || from.fields.some((field) => field.description);
    const { shards = 1, consistency = 'Strong', partitionCount } = from;
    const hasKey = partitionKeyOf(collection) !== undefined;
    const levelText = consistency !== 'Strong' && `the consistency level ${consistency}`;
    const countText = partitionCount !== undefined && `the number of partitions, ${partitionCount}`;
    return {
      ...collection,
      ...this.#functions(collection.fields),
      isDynamic: from.isDynamic || collection.isDynamic,
      description: this.keeps('descriptions', hasDescriptions && 'the descriptions') ? from.description : '',
      shards: this.keeps('shards', shards > 1 && `the ${shards} shards`) ? from.shards : undefined,
      consistency: this.keeps('consistency level', levelText) ? from.consistency : undefined,
      partitionCount: hasKey && this.keeps('partition count', countText) ? partitionCount : undefined,
      properties: this.#properties(collection),
    };
  }

  #params(old: MilvusField, isAlike: boolean): Params {
    const kept = Object.entries(old.params ?? {}).filter(([name]) =>
      ANALYZER_PARAM.test(name) ? isAlike && this.keeps('analyzers', false) : !this.server.isLite,
    );
    const lost = Object.keys(old.params ?? {}).filter((name) => !kept.some(([other]) => other === name));
    if (lost.length > 0) {
      const why = isAlike ? `on ${this.server.name}` : 'with its new type';
      this.note(`"${old.name}" cannot keep ${lost.join(', ')} ${why}`);
    }
    return Object.fromEntries(kept);
  }

  #functions(written: readonly MilvusField[]): Pick<Collection, 'fields' | 'functions'> {
    const kindOf = (among: readonly MilvusField[], name: string): string | undefined =>
      among.find((field) => field.name === name)?.kind;
    const functions = this.from.functions.filter(({ name, inputs, outputs }) => {
      const what = `the function ${name} and its output ${outputs.join(', ')}`;
      if (outputs.some((output) => kindOf(written, output))) {
        this.note(`the function ${name} is left out, since the source gives its output`);
        return false;
      }
      const isCopied = (input: string): boolean =>
        kindOf(written, input) !== undefined && kindOf(written, input) === kindOf(this.from.fields, input);
      if (!inputs.every(isCopied)) {
        this.note(`${what} are left out, since ${inputs.join(', ')} is not copied as it was`);
        return false;
      }
      return this.keeps('functions', what);
    });
    for (const { name, withheld } of functions.filter((fn) => fn.withheld.length > 0)) {
      this.note(`the function ${name} is copied without ${withheld.join(', ')}; set that on the server`);
    }
    for (const { name, outputs } of functions.filter(({ type }) => type !== 'BM25')) {
      this.note(`the function ${name} computes ${outputs.join(', ')} anew for every row`);
    }
    const fields = [...written];
    this.from.fields.forEach((old, place) => {
      if (functions.some(({ outputs }) => outputs.includes(old.name))) {
        fields.splice(place, 0, this.copyField(old, old));
      }
    });
    const isDescribed = this.keeps('descriptions', false);
    return { fields, functions: functions.map((fn) => (isDescribed ? fn : { ...fn, description: '' })) };
  }

  #whyLeftOut(name: string, value: string, collection: Collection): string | undefined {
    if (CIPHER_PROPERTY.test(name) || (LOAD_PROPERTY.test(name) && !this.isSameCluster)) {
      return 'it was set for the old cluster';
    }
    const lacksKey = name.startsWith('partitionkey.') && !partitionKeyOf(collection);
    const lacksField =
      name === TTL_FIELD_PROPERTY &&
      !collection.fields.some((field) => field.name === value && field.kind === 'timestamptz');
    return lacksKey || lacksField ? 'it names what the new collection lacks' : undefined;
  }

  #properties(collection: Collection): Params {
    const kept = Object.entries(this.from.properties).filter(([name, value]) => {
      const why = this.#whyLeftOut(name, value, collection);
      if (why) {
        this.note(`the property ${name} is left out, since ${why}`);
        return false;
      }
      const isKept = this.keeps('properties', `the property ${name}`);
      if (isKept && name === 'collection.ttl.seconds' && Number(value) > 0) {
        this.note(`rows live for ${value} seconds, and that time starts again when they are written`);
      }
      return isKept;
    });
    return Object.fromEntries(kept);
  }
}
