/** Keeps the values that were asked for last. */
export class LruCache<Value> {
  readonly #values = new Map<string, Value>();

  constructor(private readonly most: number) {}

  get(name: string, make: () => Value): Value {
    const value = this.#values.get(name) ?? make();
    this.#values.delete(name);
    this.#values.set(name, value);
    if (this.#values.size > this.most) {
      this.#values.delete(this.#values.keys().next().value as string);
    }
    return value;
  }
}
