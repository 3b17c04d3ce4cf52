import { EventEmitter, on } from 'node:events';
import { Body, Controller, Get, Inject, Injectable, Post } from '@nestjs/common';
import { AuditService } from './audit.service.js';
import { FrameworkPool, PrismaService } from './tokens.js';

/** Looks up each post that is announced, as the resolver of a subscription does. */
@Injectable()
export class Feed {
  readonly titles = [];
  readonly events = new EventEmitter();

  constructor(@Inject(PrismaService) private readonly prisma) {}

  onModuleInit() {
    void this.follow();
  }

  private async follow() {
    for await (const [id] of on(this.events, 'published')) {
      this.titles.push((await this.prisma.post.findUnique({ where: { id } }))?.title);
    }
  }
}

@Controller('posts')
export class PostsController {
  constructor(
    @Inject(PrismaService) private readonly prisma,
    @Inject(AuditService) private readonly audit,
    @Inject(Feed) private readonly feed,
    @Inject(FrameworkPool) private readonly framework,
  ) {}

  @Get('feed') titles() {
    return this.feed.titles;
  }

  @Post('draft') async draft(@Body() { title }) {
    const post = await this.prisma.post.create({ data: { title } });
    await this.framework.query("INSERT INTO job (input, output) VALUES ('metrics', 'kept')");
    await this.audit.record(`drafted ${title}`);
    return post;
  }

  @Post('publish') async publish(@Body() { title }) {
    await this.audit.record(`publishing ${title}`);
    const { id } = await this.prisma.post.create({ data: { title } });
    this.feed.events.emit('published', id);
  }

  @Post('comment') async comment(@Body() { postId, text }) {
    await this.prisma.comment.create({ data: { postId, text } });
    await this.prisma.post.update({ where: { id: postId }, data: { replies: { increment: 1 } } });
    await this.audit.record(`commented ${text}`);
  }

  @Post('import') async import(@Body() { title }) {
    const { id } = await this.prisma.post.create({ data: { title } });
    await this.framework.query(`INSERT INTO comment (text, post_id) VALUES ('imported', ${id})`);
    await this.audit.record(`imported ${title}`);
  }
}
