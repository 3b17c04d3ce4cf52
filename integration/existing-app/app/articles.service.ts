import { setTimeout as sleep } from 'node:timers/promises';
import { ConflictException, Injectable, NotFoundException } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { DataSource, QueryFailedError, Repository } from 'typeorm';
import { Article, Entry, Tag } from './entities.js';

@Injectable()
export class ArticleRepository extends Repository<Article> {
  constructor(dataSource: DataSource) {
    super(Article, dataSource.createEntityManager());
  }

  startingWith(prefix: string) {
    return this.createQueryBuilder('a')
      .where('a.title LIKE :pattern', { pattern: `${prefix}%` })
      .orderBy('a.title');
  }
}

@Injectable()
export class ArticlesService {
  #total: Promise<number>;

  constructor(
    private readonly articles: ArticleRepository,
    @InjectRepository(Tag) private readonly tags: Repository<Tag>,
    private readonly dataSource: DataSource,
  ) {}

  async create(article: Partial<Article>) {
    try {
      return await this.articles.save(article);
    } catch (error) {
      throw error instanceof QueryFailedError ? new ConflictException() : error;
    }
  }

  async find(title: string) {
    const article = await this.articles.findOneBy({ title });
    if (!article) throw new NotFoundException();
    return article;
  }

  async tagNamed(name: string) {
    try {
      return await this.tags.save({ name });
    } catch {
      return this.tags.findOneByOrFail({ name });
    }
  }

  /** Stores one tag in each of the ways that TypeORM has. */
  async tagInEveryWay(prefix: string) {
    const { dataSource } = this;
    const tag = (way: string) => ({ name: `${prefix} ${way}` });
    const placeholder = dataSource.options.type === 'postgres' ? '$1' : '?';
    await this.tags.save(tag('repository'));
    await Tag.create(tag('active record')).save();
    await dataSource.manager.insert(Tag, tag('manager'));
    await dataSource.createQueryBuilder().insert().into(Tag).values(tag('builder')).execute();
    await dataSource.query(`INSERT INTO tag (name) VALUES (${placeholder})`, [tag('query').name]);
    await dataSource.transaction((manager) => manager.save(Tag, tag('transaction')));
  }

  /** Stores each name that is new, in a transaction of its own. */
  async importTags(names: string[]) {
    const runner = this.dataSource.createQueryRunner();
    await runner.connect();
    try {
      for (const name of names) {
        await runner.startTransaction();
        await runner.manager.insert(Tag, { name }).then(
          () => runner.commitTransaction(),
          () => runner.rollbackTransaction(),
        );
      }
    } finally {
      await runner.release();
    }
  }

  async summarize(title: string) {
    await sleep(30);
    const { id } = await this.find(title);
    await this.articles.update(id, { body: 'summary' });
    await this.dataSource.transaction((manager) => manager.save(Entry, { kind: 'job', detail: title }));
  }

  /** Asked once, by whichever request comes first. */
  total() {
    return (this.#total ??= sleep(30).then(() => this.articles.count()));
  }
}
