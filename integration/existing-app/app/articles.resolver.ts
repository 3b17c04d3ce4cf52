import { InjectRepository } from '@nestjs/typeorm';
import { Args, Context, Mutation, Parent, Query, ResolveField, Resolver } from '@nestjs/graphql';
import DataLoader from 'dataloader';
import { In, Like, Repository } from 'typeorm';
import { Account, Article } from './entities.js';

export const typeDefs = `
  type Account { name: String! }
  type Article { title: String!, author: Account }
  type Page { items: [Article!]!, total: Int! }
  type Query { account(id: Int!): Account, articles(prefix: String!): Page! }
  type Mutation { write(title: String!, authorId: Int!, refuse: Boolean): Article }`;

/** The context of one operation. */
export function context() {
  async function load(ids) {
    const found = await Account.findBy({ id: In(ids) });
    return ids.map((id) => found.find((account) => account.id === id));
  }
  return { accounts: new DataLoader(load) };
}

@Resolver('Article')
export class ArticlesResolver {
  constructor(@InjectRepository(Article) private readonly repository: Repository<Article>) {}

  @Query()
  async account(@Args('id') id, @Context() { accounts }) {
    const account = accounts.load(id);
    if (id < 0) throw new Error('No such account.');
    return account;
  }

  @Query()
  articles(@Args('prefix') prefix) {
    const where = { title: Like(`${prefix}%`) };
    return { items: this.repository.find({ where, order: { title: 'ASC' } }), total: this.repository.count({ where }) };
  }

  @Mutation()
  async write(@Args() { title, authorId, refuse }, @Context() { accounts }) {
    const article = await this.repository.save({ title, authorId });
    if (refuse) throw new Error('Refused.');
    void accounts.load(authorId);
    return article;
  }

  @ResolveField()
  author(@Parent() { authorId }, @Context() { accounts }) {
    return accounts.load(authorId);
  }
}
