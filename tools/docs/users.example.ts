// What the README's first example imports.
export declare class User {
  id: number;
}
export declare class UserService {}
export declare class UserController {}
