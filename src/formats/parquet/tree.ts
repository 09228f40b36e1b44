// A Parquet schema as a tree of Arrow fields, each with the levels that mark its values.
import type { SchemaElement, SchemaTree } from 'hyparquet';
import { DataType, Field, FixedSizeList, LargeList, List, Map_, Struct, Type } from '../../core/arrow.js';
import { typeOf } from '../../core/columnar/field.js';
import { childFields } from '../../core/columnar/gather.js';
import { type LeafType, leafType } from './leaf-types.js';
import { MAX_DEPTH } from './limits.js';

interface NodeLevels {
  /** The definition level from which a value has a slot here, null or not. */
  readonly slotDef: number;
  /** The definition level from which it is not null. */
  readonly def: number;
  /** How many lists it lies in. */
  readonly rep: number;
}

export interface Leaf extends NodeLevels, LeafType {
  readonly kind: 'leaf';
  readonly element: SchemaElement;
  readonly path: readonly string[];
  /** Which of a row group's chunks holds it. */
  readonly index: number;
}

/** A list has one child, whose slots start one level further in. A map is a list of structs. */
export interface Branch extends NodeLevels {
  readonly kind: 'list' | 'struct';
  readonly field: Field;
  readonly children: readonly ColumnNode[];
}

export type ColumnNode = Leaf | Branch;

export function leavesOf(node: ColumnNode): Leaf[] {
  return node.kind === 'leaf' ? [node] : node.children.flatMap(leavesOf);
}

/** Drops the metadata that means something only to the program that wrote it. */
function cleanHint(hint: Field | undefined): Field | undefined {
  const metadata = [...(hint?.metadata ?? [])].filter(([key]) => !/^(_PL_|PARQUET:)/.test(key));
  return hint && new Field(hint.name, hint.type, hint.nullable, new Map(metadata));
}

function listType(item: Field, hint: DataType | undefined): DataType {
  if (DataType.isFixedSizeList(hint)) {
    return new FixedSizeList(hint.listSize, item);
  }
  return hint?.typeId === Type.LargeList ? new LargeList(item) : new List(item);
}

function annotationOf({ element }: SchemaTree): string | undefined {
  return element.logical_type?.type ?? element.converted_type;
}

class TreeBuilder {
  #leaves = 0;

  constructor(private readonly int96: string) {}

  node(tree: SchemaTree, parent: NodeLevels, given: Field | undefined, name = tree.element.name): ColumnNode {
    const hint = cleanHint(given);
    if (tree.element.repetition_type === 'REPEATED') {
      // Outside a list's annotation, a repeated field is a list that is never null, of items that are never null.
      return this.#list(name, parent, false, hint, (place, item) =>
        this.#content(tree, 'item', place, false, item),
      );
    }
    const nullable = tree.element.repetition_type === 'OPTIONAL';
    return this.#content(tree, name, { ...parent, def: parent.def + Number(nullable) }, nullable, hint);
  }

  #content(
    tree: SchemaTree,
    name: string,
    place: NodeLevels,
    nullable: boolean,
    hint: Field | undefined,
  ): ColumnNode {
    const { element, children, path } = tree;
    if (path.length > MAX_DEPTH) {
      throw new Error(`column "${path[0]}" is nested more than ${MAX_DEPTH} deep`);
    }
    if (children.length === 0) {
      const { field, decode } = leafType(element, hint, this.int96);
      const index = this.#leaves++;
      return { ...place, kind: 'leaf', field: field.clone({ name, nullable }), decode, element, path, index };
    }
    const [inner] = children;
    const annotation =
      children.length === 1 && inner.element.repetition_type === 'REPEATED' && annotationOf(tree);
    if (annotation === 'LIST' || annotation === 'MAP' || annotation === 'MAP_KEY_VALUE') {
      // Old writers left out the middle level, and the format's rules tell their lists by shape or by name.
      const isItem =
        inner.children.length !== 1 ||
        inner.children[0].element.repetition_type === 'REPEATED' ||
        ['array', `${element.name}_tuple`].includes(inner.element.name);
      const isMap = annotation !== 'LIST' && inner.children.length === 2;
      const makeItem = (at: NodeLevels, item: Field | undefined): ColumnNode => {
        if (isMap) {
          return this.#struct(inner, 'entries', at, false, item, ['key', 'value']);
        }
        return isItem
          ? this.#content(inner, 'item', at, false, item)
          : this.node(inner.children[0], at, item, 'item');
      };
      return this.#list(name, place, nullable, hint, makeItem, isMap);
    }
    return this.#struct(tree, name, place, nullable, hint);
  }

  #struct(
    tree: SchemaTree,
    name: string,
    place: NodeLevels,
    nullable: boolean,
    hint?: Field,
    names: string[] = [],
  ): Branch {
    const hints = hint ? childFields(typeOf(hint)) : [];
    const children = tree.children.map((child, index) => this.node(child, place, hints[index], names[index]));
    const type = new Struct(children.map(({ field }) => field));
    return { ...place, kind: 'struct', field: new Field(name, type, nullable, hint?.metadata), children };
  }

  #list(
    name: string,
    place: NodeLevels,
    nullable: boolean,
    hint: Field | undefined,
    makeItem: (place: NodeLevels, hint: Field | undefined) => ColumnNode,
    isMap = false,
  ): Branch {
    const inside = { slotDef: place.def + 1, def: place.def + 1, rep: place.rep + 1 };
    const item = makeItem(inside, hint && childFields(typeOf(hint))[0]);
    const type = isMap ? new Map_(item.field as never) : listType(item.field, hint && typeOf(hint));
    const field = new Field(name, type, nullable, hint?.metadata);
    return { ...place, kind: 'list', field, children: [item] };
  }
}

/** The top-level columns. `hints` and `int96` are as in `leafType`. */
export function buildTree(root: SchemaTree, hints: readonly Field[], int96: string): ColumnNode[] {
  const builder = new TreeBuilder(int96);
  const named = new Map(hints.toReversed().map((hint) => [hint.name, hint]));
  return root.children.map((child) =>
    builder.node(child, { slotDef: 0, def: 0, rep: 0 }, named.get(child.element.name)),
  );
}
