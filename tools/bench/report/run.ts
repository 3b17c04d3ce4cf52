import type { Results } from '../measure/results.js';
import type { Setup } from '../published.js';

/** What a run's figures were measured with. */
export interface Facts {
  command: string;
  hardware: string;
  /** Whether something else was using the machine when the run began. */
  wasBusy: boolean;
  software: Record<string, string>;
}

/** One scenario, measured on one setup. */
export interface Run extends Setup {
  key: string;
  scenario: { title: string; contenders: Record<string, { label: string }> };
  names: string[];
  processes: number;
  rounds: number;
  seconds: number;
  warmup: number;
  requests: number;
  facts: Facts;
  results: Results;
}
