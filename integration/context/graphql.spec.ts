import { EventEmitter, on } from 'node:events';
import { describe, expect, it } from '@jest/globals';
import { UseFilters, UseGuards } from '@nestjs/common';
import { GraphQLSchemaHost, Mutation, Query, ResolveField, Resolver, Subscription } from '@nestjs/graphql';
import { parse } from 'graphql';
import { Ctx, RequestContext } from 'nest-execution/context';
import { drivers, serveGraphql } from '../entry-points/graphql-servers.js';
import { sleep, until } from '../support/timing.js';
import { context, contextModule, insideContext, look, UUID } from './support.js';

const typeDefs = `
  type Item { inRoot: String, inFilter: String, inResolve: String, bare: String, user: String }
  type Query { item(user: String): Item, fail: String }
  type Mutation { publish: Boolean }
  type Subscription { plain(user: String): Item, filtered(user: String): Item, generated(user: String): Item }`;

const seen = () => JSON.stringify(look());
const parsed = (item) => Object.values(item).map((text) => JSON.parse(text));

const signIn = {
  canActivate(host) {
    const { user } = host.getArgByIndex(1);
    if (user) RequestContext.set('user', user);
    return true;
  },
};

describe.each(drivers)('the context of a resolver on %s', (driver) => {
  async function start({ graphql = {}, options = {} } = {}) {
    const [events, inFilter] = [new EventEmitter(), {}];

    @Resolver()
    @UseGuards(signIn)
    class RootResolver {
      @Query('item')
      async item() {
        await sleep(5);
        return { inRoot: seen() };
      }

      @Query('fail')
      @UseFilters({ catch: (error) => `${error.message} ${RequestContext.id}` })
      fail() {
        throw new Error(RequestContext.id);
      }

      @Mutation('publish')
      publish() {
        return events.emit('event');
      }

      @Subscription('plain', { resolve: () => ({}) })
      plain() {
        return on(events, 'event');
      }

      @Subscription('filtered', {
        filter: (_, { user }) => Boolean((inFilter[user] = seen())),
        resolve: (_, { user }) => ({ inFilter: inFilter[user], inResolve: seen() }),
      })
      filtered() {
        return on(events, 'event');
      }

      @Subscription('generated')
      async *generated() {
        for (let sent = 0; sent < 2; sent++) yield { generated: { inRoot: seen() } };
      }
    }

    @Resolver('Item')
    class ItemResolver {
      @ResolveField('bare')
      bare() {
        return seen();
      }

      @ResolveField('user')
      user(@Ctx('user') user) {
        return user;
      }
    }

    const { module, hooks } = contextModule(options);
    const metadata = { imports: [module], providers: [RootResolver, ItemResolver] };
    const server = await insideContext(() => serveGraphql(driver, { typeDefs, ...graphql }, metadata));
    const publish = async (subscribers) => {
      await until(() => events.listenerCount('event') === subscribers);
      await server.ask('mutation { publish }', {}, { headers: { 'x-user-id': 'publisher' } });
    };
    return { ...server, hooks, publish };
  }

  describe('over HTTP', () => {
    it.each([
      ['the default GraphQL context', {}],
      ['a GraphQL context without the request', { context: () => ({}) }],
    ])("is the request's in every root field and field resolver, with %s", async (_, graphql) => {
      const { ask, hooks } = await start({ graphql });
      const ids = Array.from({ length: 20 }, (_, index) => `request-${index + 10}`);
      const query = '{ a: item { inRoot bare } b: item { inRoot bare } c: item { user } }';
      const send = (id) => ask(query, {}, { headers: { 'x-request-id': id, 'x-user-id': `user of ${id}` } });
      for (const [index, { data }] of (await Promise.all(ids.map(send))).entries()) {
        const user = `user of ${ids[index]}`;
        expect([...parsed(data.a), ...parsed(data.b)]).toEqual(Array(4).fill(context('http', ids[index], { user })));
        expect(data.c).toEqual({ user });
      }
      await until(() => hooks.teardown.length >= ids.length);
      expect([hooks.setup.sort(), hooks.teardown.sort()]).toEqual([ids, ids]);
    });

    it('reaches the filter', async () => {
      const { ask } = await start();
      expect(await ask('{ fail }', {}, { headers: { 'x-request-id': 'sent' } })).toEqual({
        data: { fail: 'sent sent' },
      });
    });
  });

  describe('over a socket', () => {
    const once = async (client, query) => (await client.iterate({ query }).next()).value;

    it('is new for each root field, and shared by its field resolvers', async () => {
      const { connect, hooks } = await start();
      const client = connect();
      const { a, b } = (await once(client, '{ a: item(user: "a") { inRoot bare } b: item(user: "b") { inRoot bare } }'))
        .data;
      const { item } = (await once(client, '{ item { inRoot bare } }')).data;
      const fields = [a, b, item].map(parsed);
      const ids = fields.map(([{ id }]) => id);
      expect(fields).toEqual(
        ['a', 'b', undefined].map((user, at) => Array(2).fill(context('graphql', ids[at], { user }))),
      );
      expect(new Set(ids).size).toBe(3);
      expect(hooks.teardown.filter((id) => ids.includes(id)).sort()).toEqual(ids.sort());
    });

    it('reaches the filter', async () => {
      const [thrown, caught] = (await once((await start()).connect(), '{ fail }')).data.fail.split(' ');
      expect([thrown, caught]).toEqual([UUID, thrown]);
    });

    it('skips a root field for which setup fails', async () => {
      const setup = (_, { type }) => (type === 'graphql' ? Promise.reject(new Error('refused')) : undefined);
      const { connect } = await start({ options: { setup } });
      expect(await once(connect(), '{ item { bare } }')).toMatchObject({
        data: { item: null },
        errors: [{ message: 'refused' }],
      });
    });
  });

  describe('of a subscription', () => {
    it.each([
      ['plain', 'bare'],
      ['filtered', 'inFilter inResolve bare'],
      ['generated', 'inRoot bare'],
    ])("is the subscriber's for each %s event, never the publisher's", async (name, fields) => {
      const { connect, publish, hooks } = await start();
      const [client, users] = [connect(), ['a', 'b']];
      const streams = users.map((user) =>
        client.iterate({ query: `subscription { ${name}(user: "${user}") { ${fields} } }` }),
      );
      if (name !== 'generated') for (let sent = 0; sent < 2; sent++) await publish(2);

      for (const [index, stream] of streams.entries()) {
        const looks = [await stream.next(), await stream.next()].flatMap(({ value }) => parsed(value.data[name]));
        const [{ id }] = looks;
        expect(looks).toEqual(looks.map(() => context('graphql', id, { user: users[index] })));
        expect(hooks.setup.filter((it) => it === id)).toHaveLength(1);
      }
    });
  });

  if (driver === 'Apollo') {
    it('gives the events of subscribers that share a document and a GraphQL context the values of neither', async () => {
      const [document, contextValue] = [parse('subscription ($user: String) { plain(user: $user) { user } }'), {}];
      const onSubscribe = (_connection, _id, { variables }) => ({
        document,
        contextValue,
        variableValues: variables,
        schema,
      });
      const { app, connect, publish } = await start({ graphql: { subscriptions: { 'graphql-ws': { onSubscribe } } } });
      const { schema } = app.get(GraphQLSchemaHost);
      const streams = ['a', 'b'].map((user) => connect().iterate({ query: 'stored', variables: { user } }));
      await publish(2);
      for (const stream of streams) expect((await stream.next()).value).toEqual({ data: { plain: { user: null } } });
    });
  }
});
