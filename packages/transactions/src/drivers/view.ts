import type { Engine } from '../propagation/engine.js';
import type { EngineView } from '../propagation/engine-view.js';

/** A view of an engine. */
export type View = EngineView<Engine>;
