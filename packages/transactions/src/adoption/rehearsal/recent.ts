const MOST_ENTRIES = 5000;

/** A map that forgets what was set longest ago, so that a rehearsal can run for days. */
export class Recent<Value> extends Map<string, Value> {
  override set(key: string, value: Value): this {
    this.delete(key);
    if (this.size >= MOST_ENTRIES) this.delete(this.keys().next().value as string);
    return super.set(key, value);
  }
}

const MOST_ITEMS = 100;

/** Adds to a list that keeps its first and its latest items. */
export function keep<Item>(list: Item[], item: Item): void {
  if (list.push(item) > MOST_ITEMS) list.splice(MOST_ITEMS / 2, 1);
}
