declare module 'nest-execution/context' {
  interface RequestContextStore {
    /** Who made the request. */
    user: string;
  }
}

/** Stands in for real authentication: any client can send this header. */
export const USER_HEADER = 'x-user-id';
