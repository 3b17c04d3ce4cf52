import { instrumentation } from './tracing.js';

instrumentation.disable();
