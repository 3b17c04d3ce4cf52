// The parts of BullMQ that are relied on. The package is optional, so it is reached through the application's objects.

export interface JobOptions {
  readonly jobId?: string;
  readonly repeat?: unknown;
  readonly parent?: { readonly id: string | undefined; readonly queue: string };
  readonly [option: string]: unknown;
}

/** What `addBulk` takes for each job. */
export interface JobRequest {
  readonly name: string;
  readonly data?: unknown;
  readonly opts?: JobOptions;
}

export interface Job {
  id: string | undefined;
  readonly name: string;
  readonly queueName: string;
  readonly queueQualifiedName: string;
  asJSON(): { readonly data: string };
  validateOptions?(json: object): void;
}

export type JobClass = new (queue: object, name: string, data: unknown, opts: JobOptions, id?: string) => Job;

export interface Queue {
  readonly Job: JobClass;
  readonly defaultJobOptions: JobOptions;
  add(name: string, data: unknown, opts?: JobOptions): Promise<Job>;
  addBulk(jobs: readonly JobRequest[]): Promise<Job[]>;
}

export interface Flow extends JobRequest {
  readonly queueName: string;
  readonly prefix?: string;
  readonly children?: readonly Flow[];
}

export interface FlowOptions {
  readonly queuesOptions?: Record<string, { readonly defaultJobOptions?: JobOptions } | undefined>;
}

export interface JobTree {
  readonly job: Job;
  readonly children?: readonly JobTree[];
}

export interface FlowProducer {
  readonly Job: JobClass;
  readonly opts: { readonly prefix?: string };
  readonly queueKeys: object;
  queueFromNode(node: Flow, queueKeys: object, prefix: string | undefined): object;
  add(flow: Flow, opts?: FlowOptions): Promise<JobTree>;
  addBulk(flows: readonly Flow[]): Promise<JobTree[]>;
}
