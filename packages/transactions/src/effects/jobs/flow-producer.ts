import type { Flow, FlowOptions, FlowProducer, Job, JobTree } from './bullmq.interface.js';
import { draftJob, holdJobs, withRequestId } from './held-jobs.js';
import { scopesHoldingJobs } from './hold.js';

/** The `add` and `addBulk` of a flow producer whose jobs wait for the commit. */
export function holdingFlowProducer(producer: FlowProducer): Pick<FlowProducer, 'add' | 'addBulk'> {
  const add = producer.add.bind(producer);
  const addBulk = producer.addBulk.bind(producer);
  return {
    async add(given, options) {
      const flow = withRequestIds(given);
      const scopes = scopesHoldingJobs();
      if (scopes.length === 0) return await add(flow, options);
      const { tree, request } = draftFlow(producer, flow, options);
      holdJobs(scopes, jobsOf(tree), async () => jobsOf(await add(request, options)));
      return tree;
    },

    async addBulk(given) {
      const flows = given.map(withRequestIds);
      const scopes = scopesHoldingJobs();
      if (scopes.length === 0) return await addBulk(flows);
      const drafts = flows.map((flow) => draftFlow(producer, flow));
      const trees = drafts.map(({ tree }) => tree);
      const requests = drafts.map(({ request }) => request);
      holdJobs(scopes, trees.flatMap(jobsOf), async () => (await addBulk(requests)).flatMap(jobsOf));
      return trees;
    },
  };
}

function withRequestIds(flow: Flow): Flow {
  return { ...flow, opts: withRequestId(flow.opts), children: flow.children?.map(withRequestIds) };
}

function jobsOf({ job, children = [] }: JobTree): Job[] {
  return [job, ...children.flatMap(jobsOf)];
}

function draftFlow(
  producer: FlowProducer,
  flow: Flow,
  options?: FlowOptions,
  parent?: Job,
): { tree: JobTree; request: Flow } {
  const prefix = flow.prefix || producer.opts.prefix;
  const queue = producer.queueFromNode(flow, Reflect.construct(producer.queueKeys.constructor, [prefix]), prefix);
  const inherited = {
    ...options?.queuesOptions?.[flow.queueName]?.defaultJobOptions,
    parent: parent && { id: parent.id, queue: parent.queueQualifiedName },
  };
  const { job, request } = draftJob(producer.Job, queue, flow, inherited);
  if (!flow.children?.length) return { tree: { job }, request };
  const children = flow.children.map((child) => draftFlow(producer, child, options, job));
  return {
    tree: { job, children: children.map(({ tree }) => tree) },
    request: { ...request, children: children.map((child) => child.request) },
  };
}
