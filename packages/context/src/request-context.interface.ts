/** The keys of the context and the types of their values. Add yours with `declare module 'nest-execution/context'`. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- Applications fill it by augmentation.
export interface RequestContextStore {}

/** A key declared in `RequestContextStore`, or a class. */
export type RequestContextKey = keyof RequestContextStore | (abstract new (...args: never) => unknown);

/** The type of the value under a key: as declared, or an instance of the class. */
export type RequestContextValue<Key extends RequestContextKey> = Key extends keyof RequestContextStore
  ? RequestContextStore[Key]
  : Key extends abstract new (...args: never) => infer Instance
    ? Instance
    : never;

/** What opened a context. GraphQL over HTTP is `'http'`; `'graphql'` is an operation that came another way. */
export type RequestContextType = 'http' | 'graphql' | 'rpc' | 'ws' | 'job' | 'standalone';
