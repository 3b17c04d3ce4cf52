import type { DataSource } from 'typeorm';
import { shared } from '../../../common/src/index.js';
import type { Engine } from '../../../transactions/src/extension.js';
import type { Route } from '../runner/route.js';

interface Settings {
  readonly joinDataSource?: boolean;
}

/** Hears of an engine. What it returns is called when the application of that engine shuts down. */
type Watcher = (engine: Engine, settings: Settings) => () => void;

interface Users {
  readonly engines: Map<Engine, { readonly settings: Settings; readonly onShutdown: (() => void)[] }>;
  readonly watchers: Watcher[];
}

const users = shared('typeorm.users', () => new WeakMap<DataSource, Users>());

/** The route of each engine that follows the async context. */
export const routes = shared('typeorm.routes', () => new WeakMap<Engine, Route>());

export function knownRoute(engine: Engine): Route | undefined {
  return routes.get(engine);
}

function usersOf(dataSource: DataSource): Users {
  if (!users.has(dataSource)) users.set(dataSource, { engines: new Map(), watchers: [] });
  return users.get(dataSource) as Users;
}

/** Records that an application runs `engine` on `dataSource`, until the returned function is called. */
export function announceEngine(dataSource: DataSource, engine: Engine, settings: Settings): () => void {
  const { engines, watchers } = usersOf(dataSource);
  const onShutdown = watchers.map((watcher) => watcher(engine, settings));
  engines.set(engine, { settings, onShutdown });
  return () => {
    engines.delete(engine);
    for (const leave of onShutdown.splice(0)) leave();
  };
}

/** Tells `watcher` of each application's engine on `dataSource`, now and later. */
export function watchEngines(dataSource: DataSource, watcher: Watcher): void {
  const { engines, watchers } = usersOf(dataSource);
  watchers.push(watcher);
  for (const [engine, { settings, onShutdown }] of engines) onShutdown.push(watcher(engine, settings));
}
