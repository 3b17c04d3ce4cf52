/** A singleton offers its application's `Settings` under this key. */
export const SETTINGS: unique symbol = Symbol.for('nest-execution.settings');

export interface Settings {
  compileRequestScope: boolean;
  debug: boolean;
  shutdownTimeout: number;
}

export const DEFAULT_SETTINGS: Readonly<Settings> = {
  compileRequestScope: false,
  debug: false,
  shutdownTimeout: 10_000,
};
