import '../../transactions/src/index.js';

export type { OpenTelemetryOptions } from './opentelemetry-options.interface.js';
export { OpenTelemetryModule } from './opentelemetry.module.js';
