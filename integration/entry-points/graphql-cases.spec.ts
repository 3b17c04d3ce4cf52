import { expect } from '@jest/globals';
import { Inject } from '@nestjs/common';
import { Args, Mutation, Resolver } from '@nestjs/graphql';
import { describeEntryPoint, WORK } from './cases.js';
import { drivers, serveGraphql } from './graphql-servers.js';

const typeDefs = 'type Query { unused: Int } type Mutation { work(json: String!): String }';
const query = 'mutation ($json: String!) { work(json: $json) }';

for (const driver of drivers) {
  for (const overSocket of [false, true]) {
    describeEntryPoint({
      name: `a mutation on ${driver} over ${overSocket ? 'a socket' : 'HTTP'}`,
      contextType: overSocket ? 'graphql' : 'http',
      async start({ imports, providers, logger }) {
        @Resolver()
        class WorkResolver {
          constructor(@Inject(WORK) private readonly work) {}

          @Mutation('work')
          handle(@Args('json') json) {
            return this.work.handle(JSON.parse(json));
          }
        }
        const metadata = { imports, providers: [...providers, WorkResolver], logger };
        const { ask, connect } = await serveGraphql(driver, { typeDefs }, metadata);
        const client = overSocket ? connect() : undefined;
        return async (payload) => {
          const variables = { json: JSON.stringify(payload) };
          const body = client ? (await client.iterate({ query, variables }).next()).value : await ask(query, variables);
          if (body.errors) throw body;
          return body.data.work;
        };
      },
      expectFailure(body, cause) {
        expect(body).toMatchObject({
          data: { work: null },
          errors: [{ message: expect.stringMatching(cause), path: ['work'] }],
        });
      },
    });
  }
}
