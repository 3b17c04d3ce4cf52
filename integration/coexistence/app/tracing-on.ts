import { instrumentation } from './tracing.js';

instrumentation.enable();
